/* Runs the statements of a request, from JSON to JSON. */
#ifndef SQL_REQUEST_H
#define SQL_REQUEST_H

#include "guard.h"

enum { OK = 200, REFUSED = 400, FAILED = 500, NO_EFFECT = 503, UNCERTAIN = 504 };

struct answer {
    int status;
    char *json; /* from malloc */
};

/* Call it within a transaction, and undo that unless the status is OK. FAILED is for trouble on
 * this machine alone. Without `wanted` there is no JSON, but the same status. */
struct answer request_run(struct guard *guard, const char *body, bool wanted);
struct answer answer_error(int status, const char *message);

#endif
