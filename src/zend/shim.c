#include "shim.h"

const char *const hearth_build_id = ZEND_MODULE_BUILD_ID;

bool hearth_try(void (*function)(void *), void *data)
{
    volatile bool returned = true;
    zend_try {
        function(data);
    } zend_catch {
        returned = false;
    } zend_end_try();
    return returned;
}
