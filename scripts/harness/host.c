/* A server that embeds a thread-safe PHP as FrankenPHP does. Usage: host SOCKET
 *
 * Each connection gets a thread of its own, which runs one request for each line that it is sent: the path of a script.
 * A NUL ends each answer. A script that calls host_next() ends its answer there and gets the next line, and so can keep
 * one request going for ever. An empty line ends the thread without a word to the engine, and a closed connection properly.
 *
 * A connection whose first byte is '!' restarts the engine, once the others are closed, and one with '.' ends the host. */

#include <pthread.h>
#include <sapi/embed/php_embed.h>
#include <sys/socket.h>
#include <sys/un.h>

static __thread FILE *peer;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t ended = PTHREAD_COND_INITIALIZER;
static int threads;

static size_t answer(const char *bytes, size_t length)
{
    return peer ? send(fileno(peer), bytes, length, MSG_NOSIGNAL), length : fwrite(bytes, 1, length, stderr);
}

static bool next_line(char line[static MAXPATHLEN])
{
    if (!fgets(line, MAXPATHLEN, peer)) {
        return false;
    }
    line[strcspn(line, "\n")] = 0;
    return true;
}

ZEND_BEGIN_ARG_INFO(no_arguments, 0)
ZEND_END_ARG_INFO()

static PHP_FUNCTION(host_next)
{
    char line[MAXPATHLEN];
    php_output_flush_all();
    answer("", 1);
    if (next_line(line) && *line) {
        RETURN_STRING(line);
    }
}

static const zend_function_entry functions[] = {PHP_FE(host_next, no_arguments) PHP_FE_END};

static void run_request(char *script)
{
    zend_file_handle file;
    SG(request_info).path_translated = script;
    if (php_request_startup() == SUCCESS) {
        zend_stream_init_filename(&file, script);
        file.primary_script = true;
        php_execute_script(&file);
        zend_destroy_file_handle(&file);
    }
    php_request_shutdown(NULL);
    answer("", 1);
}

static void count(int change)
{
    pthread_mutex_lock(&lock);
    threads += change;
    pthread_cond_signal(&ended);
    pthread_mutex_unlock(&lock);
}

static void *serve(void *connection)
{
    char line[MAXPATHLEN];
    bool is_open;
    peer = connection;
    ts_resource(0);
    while ((is_open = next_line(line)) && *line) {
        run_request(line);
    }
    if (!is_open) {
        ts_free_thread();
    }
    fclose(peer);
    count(-1);
    return NULL;
}

/* Returns the byte that has stopped it. */
static int accept_threads(int listener)
{
    for (;;) {
        FILE *connection = fdopen(accept4(listener, NULL, NULL, SOCK_CLOEXEC), "r");
        int first = ungetc(fgetc(connection), connection);
        pthread_t thread;
        if (first == '!' || first == '.') {
            fclose(connection);
            return first;
        }
        count(1);
        pthread_create(&thread, NULL, serve, connection);
        pthread_detach(thread);
    }
}

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), order;
    snprintf(address.sun_path, sizeof address.sun_path, "%s", argc == 2 ? argv[1] : "");
    if (bind(listener, (struct sockaddr *) &address, sizeof address) || listen(listener, 128)) {
        perror("host");
        return 1;
    }
    php_embed_module.ub_write = answer;
    php_embed_module.additional_functions = functions;
    do {
        php_tsrm_startup();
        sapi_startup(&php_embed_module);
        if (php_embed_module.startup(&php_embed_module) != SUCCESS) {
            return 1;
        }
        order = accept_threads(listener);
        pthread_mutex_lock(&lock);
        while (threads) {
            pthread_cond_wait(&ended, &lock);
        }
        pthread_mutex_unlock(&lock);
        php_module_shutdown();
        sapi_shutdown();
        tsrm_shutdown();
    } while (order == '!');
    return 0;
}
