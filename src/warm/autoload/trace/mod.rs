//! Following the autoloaders' bytecode for one class name, without running it.
//!
//! A trace computes with copies, and notes a guard for everything that it reads from outside its own frames. It gives
//! up at any instruction that is not listed here, and at any that would write outside its frame, convert a value, warn
//! or throw, and at a parameter that is passed by reference. So wherever the guards hold, running the autoloaders includes that one file and does nothing else.
//!
//! Safety, for every function here: a frame's code is a shared function that the request can call, and an instruction
//! is one of its own, whose opcode says what each operand is.

mod calls;
mod reads;
mod state;
mod steps;

use crate::warm::autoload::chain::Chain;
use crate::warm::autoload::guard::Guard;
use crate::warm::autoload::text::Texts;
use crate::warm::autoload::value::Value;
use crate::warm::engine::Shared;
use crate::zend::bailout::Bailout;
use state::Tracer;
use std::rc::Rc;

pub struct Trace {
    pub guards: Vec<Guard>,
    /// The name that is included.
    pub file: Rc<[u8]>,
}

/// `None` if the autoloaders do anything else, or include nothing.
pub fn trace(chain: &Chain, shared: Shared, texts: &mut Texts, class: &[u8]) -> Result<Option<Trace>, Bailout> {
    let mut tracer =
        Tracer { chain, shared, texts, loader: 0, guards: Vec::new(), file: None, steps: 0, bailout: None };
    for (number, loader) in chain.loaders.iter().enumerate() {
        tracer.loader = number;
        // SAFETY: the chain has shared code only.
        let has_run =
            unsafe { tracer.run(loader.code, !loader.object.is_null(), vec![Value::text(class)], 0) }.is_some();
        match (tracer.bailout.take(), tracer.file.take()) {
            (Some(bailout), _) => return Err(bailout),
            _ if !has_run => break,
            (_, Some(file)) => return Ok(Some(Trace { guards: tracer.guards, file })),
            _ => {}
        }
    }
    Ok(None)
}
