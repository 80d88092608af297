#include "dr_link.h"

/* A host that never pauses must not keep the stream, or your main loop, waiting. */
#define MAX_BYTES_PER_POLL 256u

void dr_link_start(dr_link *link, dr_engine *engine, const dr_link_hooks *hooks)
{
    link->engine = engine;
    link->hooks = hooks;
    link->sent = link->filled = 0;
}

static void serve_host(dr_link *link)
{
    for (unsigned taken = 0; taken < MAX_BYTES_PER_POLL; taken++) {
        const int byte = link->hooks->receive();
        if (byte < 0) {
            return;
        }
        const dr_command command = dr_receive(link->engine, (uint8_t)byte);
        if (command != DR_COMMAND_NONE) {
            link->hooks->hold_sampler(true);
            dr_obey(link->engine);
            link->hooks->hold_sampler(false);
        }
        if (command == DR_COMMAND_RESTART) {
            link->sent = link->filled = 0;
        }
    }
}

/* Returns true if the link took all that it was offered, and so may take more. */
static bool send_some(dr_link *link)
{
    if (link->sent == link->filled) {
        link->sent = link->filled = 0;
    }
    /* Even with no room here, this encodes the frame that waits, and so frees its buffer for the sampler. */
    link->filled += dr_read(link->engine, link->bytes + link->filled, sizeof link->bytes - link->filled);
    if (link->sent == link->filled) {
        return false;
    }
    link->sent += link->hooks->send(link->bytes + link->sent, link->filled - link->sent);
    return link->sent == link->filled;
}

bool dr_link_poll(dr_link *link)
{
    size_t rounds = DR_BUFFER_BYTES / sizeof link->bytes;

    serve_host(link);
    while (rounds > 0 && send_some(link)) {
        rounds--;
    }
    return link->sent < link->filled || dr_unsent(link->engine);
}
