/* The engine headers that the bindings are made from, and what only a C compiler can make of them. */

#include "php.h"
#include "SAPI.h"
#include "php_ini.h"
#include "php_main.h"
#include "rfc1867.h"
#include "Optimizer/zend_optimizer.h"
#include "zend_attributes.h"
#include "zend_closures.h"
#include "zend_enum.h"
#include "zend_exceptions.h"
#include "zend_extensions.h"
#include "zend_inheritance.h"
#include "zend_interfaces.h"
#include "zend_observer.h"
#include "zend_smart_str.h"
#include "zend_vm.h"
#include "ext/pcre/php_pcre.h"
#include "ext/standard/basic_functions.h"
#include "ext/standard/file.h"
#include "ext/standard/info.h"
#include "ext/standard/md5.h"
#include "ext/standard/php_filestat.h"
#include "ext/standard/php_var.h"

extern const char *const hearth_build_id;

/* Calls function(data), and returns false if it bailed out. */
bool hearth_try(void (*function)(void *), void *data);

/* Macros and inline functions, behind which the exported names and signatures change between versions. */
bool hearth_parse_string(zval *argument, zend_string **result, uint32_t number);
bool hearth_parse_int(zval *argument, zend_long *result, uint32_t number);
bool hearth_parse_bool(zval *argument, bool *result, uint32_t number);
char *hearth_getcwd(char *buffer, size_t size);
int hearth_chdir(const char *path);
void hearth_call_function(zend_function *function, zval *result, uint32_t count, zval *arguments);
