//! Every setting, declared once in [`table`], and read as people type them.

mod parse;
mod table;

pub use parse::Kind;
pub use table::*;

use crate::zend::ini::{self, Entry, Stage};
use crate::zend::{LocalCell, ZStr, error};
use std::ffi::CStr;

/// PHP passes over a name that it does not know, so a typing mistake would go unnoticed.
pub fn warn_of_misspelt_names() {
    for name in ini::configured_names().map(ZStr::bytes) {
        let mut ours = [OF_HEARTH, OF_APCU, OF_OPCACHE].into_iter().flatten().map(|setting| setting.name());
        let shown = name.escape_ascii();
        match ours.find(|ours| ours.as_bytes().eq_ignore_ascii_case(name)) {
            Some(ours) if ours.as_bytes() != name => {
                error::warn_at_startup(format_args!("{shown} has no effect. Write it as {ours}"))
            }
            None if name.get(..7).is_some_and(|start| start.eq_ignore_ascii_case(b"hearth.")) => {
                error::warn_at_startup(format_args!("there is no setting {shown}"))
            }
            _ => {}
        }
    }
}

pub struct Setting {
    name: &'static CStr,
    default: Option<&'static CStr>,
    access: u8,
    pub kind: Kind,
    number: LocalCell<i64>,
    configured: LocalCell<bool>,
    overridden: LocalCell<bool>,
    unreadable: LocalCell<bool>,
}

impl Setting {
    const fn new(name: &'static CStr, default: Option<&'static CStr>, access: u8, kind: Kind) -> Self {
        let (number, configured) = (LocalCell::new(0), LocalCell::new(false));
        Self {
            name,
            default,
            access,
            kind,
            number,
            configured,
            overridden: LocalCell::new(false),
            unreadable: LocalCell::new(false),
        }
    }

    pub fn name(&self) -> &'static str {
        self.name.to_str().unwrap_or_default()
    }

    #[inline(always)]
    pub fn is_on(&self) -> bool {
        self.number.get() != 0
    }

    /// A size is in bytes, and a choice is its position.
    #[inline(always)]
    pub fn number(&self) -> i64 {
        self.number.get()
    }

    pub fn size(&self) -> usize {
        self.number().max(0) as usize
    }

    pub fn with_text<T>(&self, body: impl FnOnce(&[u8]) -> T) -> T {
        ini::with_value(self.name, |text| body(parse::unquoted(text)))
    }

    pub fn text(&self) -> Vec<u8> {
        self.with_text(<[u8]>::to_vec)
    }

    /// Its number before it is registered. What is wrong with it is reported when it is.
    pub fn peek(&self) -> i64 {
        let texts = [ini::configured(self.name).map(ZStr::bytes), self.default.map(CStr::to_bytes)];
        texts.into_iter().flatten().find_map(|text| self.kind.parse(text)).unwrap_or(0)
    }

    /// Whether the user gave it a value.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.configured.get() || self.overridden.get()
    }

    /// This setting if it is set or `other` is not, and otherwise `other`.
    #[inline]
    pub fn or<'s>(&'s self, other: &'s Self) -> &'s Self {
        if self.is_set() || !other.is_set() { self } else { other }
    }

    /// Whether php.ini gave it a value that was refused.
    pub fn is_unreadable(&self) -> bool {
        self.unreadable.get()
    }

    #[cold]
    fn complain(&self, text: &[u8], expected: &str, stage: Stage) {
        let (name, text) = (self.name(), text.escape_ascii());
        if stage != Stage::Startup {
            return error::warn_plainly(format_args!("Hearth: {name} must be {expected}, not \"{text}\""));
        }
        let default = self.default.map_or("", |default| default.to_str().unwrap_or_default());
        match self.kind {
            Kind::Segment => error::warn_at_startup(format_args!(
                "{name} must be {expected}, not \"{text}\". PHP runs on without that cache"
            )),
            _ => error::warn_at_startup(format_args!("{name} must be {expected}, not \"{text}\". Using \"{default}\"")),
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
        self.access
    }

    fn is_switch(&self) -> bool {
        matches!(self.kind, Kind::Switch | Kind::OffSwitch)
    }

    fn update(&self, value: Option<&ZStr>, stage: Stage) -> bool {
        let text = value.map_or(&b""[..], ZStr::bytes);
        let Some(number) = self.kind.parse(text) else {
            crate::zend::bailout::holding(self.kind.expectation(), |expected| self.complain(text, expected, stage));
            return false;
        };
        match stage {
            Stage::Startup => {
                let is_configured = ini::configured(self.name).is_some_and(|configured| configured.bytes() == text);
                self.configured.set(is_configured);
                self.unreadable.set(!is_configured && ini::configured(self.name).is_some());
            }
            Stage::Request if matches!(self.kind, Kind::OffSwitch) && number > self.number() => {
                error::warn_plainly(format_args!("{} can be switched off for a request, but not on", self.name()));
                return false;
            }
            Stage::Request | Stage::Restore => self.overridden.set(stage == Stage::Request),
        }
        self.number.set(number);
        true
    }
}
