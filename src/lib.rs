//! Hearth: one PHP extension in place of APCu and OPcache. This file is its life cycle.
//!
//! Imports point one way: `zend` <- `settings`, `values` <- `user_cache`, `script_cache` <- `notices`, `upload`, `warm`
//! <- `preload` <- `api` <- here.
//!
//! The module that PHP loads is named `apcu`, so that applications find it and igbinary starts after it. It registers a
//! Zend extension, whose start-up comes after the stock OPcache's and adds the other modules.

mod api;
mod notices;
mod preload;
mod script_cache;
mod settings;
mod upload;
mod user_cache;
mod values;
mod warm;
mod zend;

use api::hearth::Hearth;
use ext_php_rs::prelude::*;
use ext_php_rs::zend::ModuleEntry;
use script_cache::Role;
use zend::module::{self, Definition, Module, Steps};
use zend::{error, fork, ini, namesake, request, serialize, threads};

const SUCCESS: i32 = 0;

/// PHP calls this each time that it opens the library, whereas [`module()`] runs once in a process.
#[unsafe(export_name = "get_module")]
extern "C" fn open_library() -> *mut ModuleEntry {
    namesake::watch();
    get_module()
}

#[php_module]
pub fn module(module: ModuleBuilder) -> ModuleBuilder {
    module
        .name("apcu")
        .version(api::apcu_info::VERSION)
        .startup_function(start_module)
        .shutdown_function(stop_module)
        .request_startup_function(begin_request)
        .request_shutdown_function(wind_down)
        .post_deactivate_function(end_request)
        .info_function(describe)
}

unsafe extern "C" fn start_module(_: i32, number: i32) -> i32 {
    namesake::stop_watching();
    if module::is_late() {
        error::warn_plainly(
            "Hearth must be loaded in php.ini, before PHP forks: dl() and a pool's settings are too late",
        );
        return SUCCESS;
    }
    threads::follow();
    // SAFETY: this is the module's start-up function.
    let module = unsafe { Module::new(number) };
    ini::register(module, settings::OF_APCU.iter().chain(settings::OF_APC_SCRIPTS).copied());
    module.register_functions(api::apcu::FUNCTIONS);
    api::iterator::register(module);
    serialize::publish_hook(module);

    if script_cache::choose_role(settings::SCRIPT_CACHE.peek()) == Role::TakenOver {
        api::opcache::switch_stock_off();
    }
    module::add_zend_extension(
        c"Hearth",
        Hearth::VERSION,
        Steps { start: add_modules, prepare, ready, activate: preload::activate },
    );
    SUCCESS
}

fn add_modules() {
    module::add::<Hearth>();
    if settings::APC_COMPAT.is_on() {
        module::add::<api::apc::Apc>();
    }
    api::opcache::register(script_cache::role());
    script_cache::take_hooks();
}

/// What a script that is preloaded may use.
fn prepare() {
    settings::start(matches!(script_cache::role(), Role::Alone | Role::TakenOver));
    api::guards::start();
    user_cache::start();
    fork::install(fork::Hooks {
        before: || {
            user_cache::before_fork();
            script_cache::before_fork();
        },
        in_child: || {
            user_cache::after_fork();
            script_cache::after_fork();
            warm::after_fork();
        },
    });
}

fn ready() -> bool {
    script_cache::start();
    warm::start();
    notices::start();
    upload::start();
    api::opcache::override_file_functions();
    user_cache::finish_starting();
    settings::finish(user_cache::is_enabled(), script_cache::space().is_some());
    module::after_shutdown(|| {
        let (server, cache, space) = (preload::stop(), user_cache::stop(), script_cache::stop());
        // Another thread that has yet to end will want to give its seats back.
        if threads::is_alone() {
            // SAFETY: all were leaked boxes, and the engine, which was their last user, is gone.
            unsafe {
                server.inspect(|&server| drop(Box::from_raw(std::ptr::from_ref(server).cast_mut())));
                cache.inspect(|&cache| drop(Box::from_raw(std::ptr::from_ref(cache).cast_mut())));
                space.inspect(|&space| drop(Box::from_raw(std::ptr::from_ref(space).cast_mut())));
            }
        }
    });
    preload::start()
}

unsafe extern "C" fn stop_module(_: i32, number: i32) -> i32 {
    zend::upload::stop_listening();
    // SAFETY: this is the module's shutdown function.
    unsafe { Module::new(number) }.unregister_settings();
    SUCCESS
}

unsafe extern "C" fn begin_request(_: i32, _: i32) -> i32 {
    settings::catch_up();
    user_cache::begin_request();
    script_cache::begin_request();
    if notices::catch_up() {
        // The generation that it has entered may be over.
        script_cache::end_request();
        script_cache::begin_request();
    }
    preload::begin_request();
    warm::begin_request();
    SUCCESS
}

unsafe extern "C" fn wind_down(_: i32, _: i32) -> i32 {
    values::release_copies();
    warm::wind_down();
    SUCCESS
}

/// The executor reads cached values and code until after the modules' request shutdown, so they are let go only here.
unsafe extern "C" fn end_request() -> i32 {
    request::forget_stream_names();
    user_cache::end_request();
    warm::end_request();
    preload::end_request();
    script_cache::end_request();
    SUCCESS
}

unsafe extern "C" fn describe(module: *mut ModuleEntry) {
    // SAFETY: this is the module's info function.
    unsafe { module::print_info(module.cast(), api::apcu_info::describe) };
}
