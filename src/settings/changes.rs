//! Taking a setting's value, wherever it is given. One that cannot act there is refused, and the log says why.

use super::parse::{self, Fit, Kind};
use super::setting::{Scope, Setting};
use super::table::{self, ENABLED, OPCACHE_ENABLE};
use super::{idle, notes, twins};
use crate::zend::ini::{self, Entry, Stage};
use crate::zend::{LocalCell, ZStr, bailout, error};
use std::ffi::CStr;

/// Whether the `opcache.*` settings are Hearth's.
pub(super) static HAS_SCRIPT_SETTINGS: LocalCell<bool> = LocalCell::new(false);
/// Whether there is anything for [`catch_up`] to do.
static IS_BEHIND: LocalCell<bool> = LocalCell::new(false);
/// Whether each cache was switched on at start-up. If not, it does not exist.
static BEGAN_ON: [(&Setting, LocalCell<bool>); 2] =
    [(&ENABLED, LocalCell::new(false)), (&OPCACHE_ENABLE, LocalCell::new(false))];

/// For the end of start-up.
pub(super) fn seal() {
    BEGAN_ON.iter().for_each(|(switch, began_on)| began_on.set(switch.is_on()));
    correct(ini::show_for_good, None);
}

/// Before a request runs: logs what was noted of its settings, and corrects what `ini_get()` would give.
#[inline]
pub fn catch_up() {
    if IS_BEHIND.replace(false) {
        if HAS_SCRIPT_SETTINGS.get() && OPCACHE_ENABLE.is_on() {
            twins::explain_script_cache();
        }
        notes::flush();
        let is_lasting = table::all().all(|setting| setting.passing.get().is_none());
        correct(if is_lasting { ini::show_for_good } else { ini::show_for_request }, None);
    }
}

#[cold]
fn correct(show: fn(&CStr, &[u8]), except: Option<&Setting>) {
    for setting in table::all().filter(|setting| !except.is_some_and(|other| other.is(setting))) {
        if let Some(text) = setting.correction() {
            bailout::holding(text, |text| show(setting.name, text.as_bytes()));
        }
    }
}

impl Setting {
    /// For the start of a request that has to do without what this switch stands for. `line` is logged once.
    pub fn show_off_for_request(&self, line: String) {
        notes::concern_request();
        notes::add(line);
        notes::flush();
        ini::show_for_request(self.name, b"0");
    }

    fn complaint(&self, text: &[u8]) -> String {
        format!("{} must be {}, not \"{}\"", self.name(), self.kind.expectation(), text.escape_ascii())
    }

    fn note_reading(&self, text: &[u8], number: i64, fit: Fit) {
        if fit != Fit::Exact {
            self.is_misread.set(true);
        }
        if fit == Fit::Partial {
            let (name, text, number) = (self.name(), text.escape_ascii(), self.kind.spell(number, "M"));
            notes::add_for_server(format!("{name}=\"{text}\" is read as {number}"));
        }
    }

    /// Notes why `text` does nothing, if so.
    pub(super) fn note_if_idle(&self, text: &[u8]) {
        if let Some(reason) = idle::reason(self, text, HAS_SCRIPT_SETTINGS.get()) {
            notes::add_for_server(format!("{} has no effect: {reason}", self.name()));
        }
    }

    /// The engine offers the default if php.ini's value is refused.
    fn start_with(&self, text: &[u8]) -> bool {
        let Some((number, fit)) = self.kind.read(text) else {
            // An empty value, as from an environment variable that is not set, asks for nothing.
            if !parse::bare(text).is_empty() {
                let default = self.default_text().escape_ascii();
                error::warn_at_startup(format_args!("{}. Using \"{default}\"", self.complaint(text)));
            }
            return false;
        };
        let is_configured = ini::configured(self.name).is_some_and(|configured| configured.bytes() == text);
        self.fallback.set(if is_configured { self.default_number() } else { number });
        self.lasting.set(is_configured.then_some(number));
        self.passing.set(None);
        self.is_misread.set(false);
        self.set_number(number);
        self.note_reading(text, number, fit);
        true
    }

    /// Why it cannot take this value at this stage.
    fn objection(&self, text: &[u8], number: i64, stage: Stage) -> Option<&'static str> {
        let is_absent = BEGAN_ON.iter().any(|(switch, began_on)| switch.is(self) && !began_on.get());
        let is_in_force = match self.kind {
            Kind::Text => self.with_text(|present| present == parse::unquoted(text)),
            _ => number == self.number(),
        };
        match (self.scope, stage) {
            _ if is_in_force => None,
            (Scope::Startup, _) => Some("it is read once, when PHP starts. Set it in php.ini"),
            (Scope::Pool, Stage::Directory | Stage::Script) => {
                Some("only an administrator can set it. Use php_admin_value")
            }
            _ if is_absent => Some("that cache was off when PHP started. Switch it on in php.ini"),
            (_, Stage::Directory | Stage::Script) if matches!(self.kind, Kind::OffSwitch) && number != 0 => {
                Some("it can be switched off for a request, but not on")
            }
            _ => None,
        }
    }

    fn change_to(&self, text: &[u8], stage: Stage) -> Result<(), Option<String>> {
        let Some((number, fit)) = self.kind.read(text) else {
            let complaint = || format!("{}. Using \"{}\"", self.complaint(text), self.spelled());
            return Err((!parse::bare(text).is_empty()).then(complaint));
        };
        if let Some(reason) = self.objection(text, number, stage) {
            let (name, text) = (self.name(), text.escape_ascii());
            return Err(Some(match stage {
                // `opcache.enable` is the one setting that can refuse a script.
                Stage::Script => format!("{name} can be switched off for a request, but not on"),
                Stage::Pool => format!("{name}={text} has no effect in a pool: {reason}"),
                _ => format!("{name}={text} has no effect here: {reason}"),
            }));
        }
        match (self.scope, stage) {
            // It is in force already. Counting as set could give it a say over its twin.
            (Scope::Startup, _) | (Scope::Pool, Stage::Directory | Stage::Script) => {}
            (_, Stage::Pool) => self.lasting.set(Some(number)),
            _ => self.passing.set(Some(number)),
        }
        self.note_reading(text, number, fit);
        self.note_if_idle(text);
        self.settle();
        Ok(())
    }

    fn settle(&self) {
        if self.scope != Scope::Startup {
            self.set_number(self.own());
        }
        if HAS_SCRIPT_SETTINGS.get() {
            twins::settle();
        }
    }
}

impl Entry for Setting {
    fn name(&self) -> &'static CStr {
        self.name
    }

    fn default(&self) -> Option<&'static CStr> {
        self.default
    }

    fn access(&self) -> u8 {
        if self.scope == Scope::Anywhere { ini::ANYWHERE } else { ini::SYSTEM }
    }

    fn is_switch(&self) -> bool {
        matches!(self.kind, Kind::Switch | Kind::OffSwitch)
    }

    fn is_listed(&self) -> bool {
        self.suits_this_php()
    }

    fn update(&self, value: Option<&ZStr>, stage: Stage) -> bool {
        let text = value.map_or(&b""[..], ZStr::bytes);
        match stage {
            Stage::Startup | Stage::Pool => {}
            Stage::End => notes::end_request(),
            _ => notes::concern_request(),
        }
        let changed = match stage {
            Stage::Startup => return self.start_with(text),
            Stage::Restore if matches!(self.kind, Kind::OffSwitch) && !self.is_on() => {
                self.change_to(text, Stage::Script)
            }
            Stage::Restore | Stage::End => {
                self.passing.set(None);
                self.settle();
                Ok(())
            }
            _ => self.change_to(text, stage),
        };
        let is_accepted = changed.is_ok();
        match (changed, stage) {
            (Ok(()), Stage::Script | Stage::Restore) => correct(ini::show_for_request, Some(self)),
            (Err(Some(line)), Stage::Script | Stage::Restore) => {
                bailout::holding(line, |line| error::warn_plainly(line))
            }
            (Err(Some(line)), _) => notes::add(line),
            _ => {}
        }
        // At its end, the engine undoes a request's corrections too.
        if !matches!(stage, Stage::Script | Stage::Restore) {
            IS_BEHIND.set(true);
        }
        is_accepted
    }
}
