"""From files to a stream (`series`), its frames to segments and gaps (`timeline`), and on to samples (`unpacking`)."""
