//! `eval()` of a text that this worker has compiled before, such as a template that is kept in a cache or a database.
//!
//! Only code whose compiling does nothing to the request is kept: it raises no warning, and declares no class and no
//! function until it runs. The engine's own result is used until that has been seen.

use super::library::{Found, Kept, Question, Terms};
use super::worker;
use crate::script_cache::evaluated;
use crate::zend::script::OpArray;
use crate::zend::script::evaluation::{self, Compiler, Evaluation};

struct Reuse;

/// For start-up.
pub fn start() {
    evaluation::take::<Reuse>();
}

impl Compiler for Reuse {
    fn compile(evaluation: Evaluation) -> Option<OpArray> {
        let Some(variant) = worker::is_active().then(evaluated::variant).flatten() else {
            return evaluation.compile_plainly();
        };
        let question = Question { text: evaluation.text(), name: evaluation.name(), terms: Terms::Eval { variant } };
        match worker::find(question) {
            Found::Code(code, number) => {
                // SAFETY: it has been laid out for this variant, and lasts for the request.
                unsafe { evaluated::load(&*code, number) }.or_else(|| evaluation.compile_plainly())
            }
            Found::Repeated(hash) => {
                let (main, has_declared) = evaluation.compile_and_watch();
                let code = (main.is_some() && !has_declared).then(|| evaluated::lay_out(evaluation)).flatten();
                worker::keep(hash, question, |maker, limit| {
                    let code = code.filter(|code| maker.bytes + code.len() <= limit)?;
                    maker.bytes += code.len();
                    Some(Kept::Code(code.into()))
                });
                main
            }
            Found::Model(_) | Found::Nothing => evaluation.compile_plainly(),
        }
    }
}
