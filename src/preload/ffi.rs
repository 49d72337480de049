//! The scopes that a preload script makes with `FFI::load()`.
//!
//! FFI keeps a scope in the memory of the process that loads it, for good. So the set has the headers' texts, and a
//! worker loads them when `FFI::scope()` first asks, under a name that tells one release's scope from the next.

use crate::handler;
use crate::script_cache::digest;
use crate::script_cache::preload::{build, set};
use crate::zend::call::Handler;
use crate::zend::script::preload::ffi::{as_if_preloading, file_of, forward_with, replace_handler};
use crate::zend::{Call, Local, LocalCell, Outcome, OwnedStr, Zval, bailout, directory, error, sys};

const DIRECTIVE: &[u8] = b"#define FFI_SCOPE";

/// FFI's own `load()` and `scope()`.
static ORIGINALS: LocalCell<Option<(Handler, Handler)>> = LocalCell::new(None);
/// What the preload script has loaded, in the process that runs it.
static HEADERS: Local<Vec<Vec<u8>>> = Local::new(Vec::new());
/// The digests of the scopes that this worker has loaded.
static LOADED: Local<Vec<u64>> = Local::new(Vec::new());

/// For start-up.
pub fn start() {
    ORIGINALS.set(replace_handler("load", handler!(load)).zip(replace_handler("scope", handler!(scope))));
}

pub fn take_headers() -> Vec<Vec<u8>> {
    HEADERS.with(std::mem::take).unwrap_or_default()
}

fn load(call: &Call) -> Outcome {
    let result = ORIGINALS.get().map_or(Zval::NULL, |(load, _)| call.forward(load));
    if let Some(path) = call.value(0).as_str().filter(|_| build::is_under_way() && result.kind() == sys::IS_OBJECT) {
        HEADERS.with(|headers| headers.extend(std::fs::read(directory::absolute(path.bytes()))));
    }
    Ok(result)
}

/// A header's scope, and the text before and after the directive that names it. Directives come first in a header.
fn split(header: &[u8]) -> (&[u8], [&[u8]; 2]) {
    let lines = header
        .split_inclusive(|&byte| byte == b'\n')
        .scan(0, |end, line| Some((std::mem::replace(end, *end + line.len()), line)));
    let mut directives = lines.take_while(|(_, line)| line.starts_with(b"#") || line.trim_ascii().is_empty());
    let named = directives.find(|(_, line)| line.starts_with(DIRECTIVE)).and_then(|(start, line)| {
        let name = line.split(|&byte| byte == b'"').nth(1)?;
        Some((name, [&header[..start], &header[start + line.len()..]]))
    });
    named.unwrap_or((b"C", [b"", header]))
}

fn scope(call: &Call) -> Outcome {
    let Some((load, scope)) = ORIGINALS.get() else { return Ok(Zval::NULL) };
    let (name, all) = (call.value(0).as_str(), set::current().map_or(&[][..], |set| set.headers));
    let headers = || set::items(all).map(split).filter(|(own, _)| name.is_some_and(|name| name.bytes() == *own));
    if headers().next().is_none() {
        return Ok(call.forward(scope));
    }
    let identity = headers().fold(0, |sum, header| digest((sum, header)));
    let own_name = || format!("hearth:{identity:x}");
    if LOADED.with(|loaded| loaded.contains(&identity)) == Some(false) {
        for (_, [before, after]) in headers() {
            let file = file_of(&[DIRECTIVE, b" \"", own_name().as_bytes(), b"\"\n", before, after].concat());
            let file =
                file.map_err(|cause| error::throw(format_args!("A preloaded scope cannot be loaded: {cause}")))?;
            bailout::holding(file, |(_, path)| {
                as_if_preloading(|| forward_with(call, load, OwnedStr::new(path.as_bytes()))).release()
            });
        }
        LOADED.with(|loaded| loaded.push(identity));
    }
    Ok(forward_with(call, scope, bailout::holding(own_name(), |name| OwnedStr::new(name.as_bytes()))))
}
