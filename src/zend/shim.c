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

bool hearth_parse_string(zval *argument, zend_string **result, uint32_t number)
{
    return zend_parse_arg_str(argument, result, false, number);
}

bool hearth_parse_int(zval *argument, zend_long *result, uint32_t number)
{
    return zend_parse_arg_long(argument, result, NULL, false, number);
}

bool hearth_parse_bool(zval *argument, bool *result, uint32_t number)
{
    return zend_parse_arg_bool(argument, result, NULL, false, number);
}

char *hearth_getcwd(char *buffer, size_t size)
{
    return VCWD_GETCWD(buffer, size);
}

int hearth_chdir(const char *path)
{
    return VCWD_CHDIR(path);
}

void hearth_call_function(zend_function *function, zval *result, uint32_t count, zval *arguments)
{
    zend_call_known_function(function, NULL, NULL, result, count, arguments, NULL);
}
