//! One setting: what the user gave it, and what is in force. The engine's table is made to show the latter.

use super::parse::{self, Fit, Kind};
use crate::zend::{LocalCell, ZStr, ini, module};
use std::ffi::CStr;

/// Where a setting can be given so that it acts. Each place includes those before it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// php.ini. It is read once, before PHP forks.
    Startup,
    /// A pool, or the web server's own configuration.
    Pool,
    /// `.user.ini`, `.htaccess` and `ini_set()`.
    Anywhere,
}

pub struct Setting {
    pub(super) name: &'static CStr,
    pub(super) default: Option<&'static CStr>,
    pub(super) scope: Scope,
    pub kind: Kind,
    /// The versions of PHP on which it is registered. On others it is still read from php.ini.
    versions: std::ops::Range<u32>,
    number: LocalCell<i64>,
    /// Whether the number in force is the user's.
    is_set: LocalCell<bool>,
    /// Its number unless the user gives one, the one from php.ini or the pool, and the one for this request.
    pub(super) fallback: LocalCell<i64>,
    pub(super) lasting: LocalCell<Option<i64>>,
    pub(super) passing: LocalCell<Option<i64>>,
    /// Whether the engine's text for it may not be what is in force.
    pub(super) is_misread: LocalCell<bool>,
}

impl Setting {
    pub(super) const fn new(name: &'static CStr, default: Option<&'static CStr>, scope: Scope, kind: Kind) -> Self {
        Self {
            name,
            default,
            scope,
            kind,
            versions: 0..u32::MAX,
            number: LocalCell::new(0),
            is_set: LocalCell::new(false),
            fallback: LocalCell::new(0),
            lasting: LocalCell::new(None),
            passing: LocalCell::new(None),
            is_misread: LocalCell::new(false),
        }
    }

    pub(super) const fn since(self, version: u32) -> Self {
        Self { versions: version..u32::MAX, ..self }
    }

    pub(super) const fn before(self, version: u32) -> Self {
        Self { versions: 0..version, ..self }
    }

    pub(super) fn suits_this_php(&self) -> bool {
        self.versions.contains(&module::PHP_VERSION_ID)
    }

    pub fn name(&self) -> &'static str {
        self.name.to_str().unwrap_or_default()
    }

    pub fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }

    /// Whether `ini_get()` knows it.
    pub fn is_registered(&self) -> bool {
        ini::is_registered(self.name)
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

    /// The text of a setting in which a `#` can only start a comment.
    pub fn word(&self) -> Vec<u8> {
        self.with_text(|text| parse::bare(text).to_vec())
    }

    pub(super) fn default_text(&self) -> &'static [u8] {
        self.default.map_or(b"", CStr::to_bytes)
    }

    pub fn default_number(&self) -> i64 {
        self.kind.read(self.default_text()).map_or(0, |(number, _)| number)
    }

    /// Its number before it is registered. What is wrong with it is reported when it is.
    pub fn peek(&self) -> i64 {
        let configured = ini::configured(self.name).map(ZStr::bytes).and_then(|text| self.kind.read(text));
        configured.map_or_else(|| self.default_number(), |(number, _)| number)
    }

    /// Whether the user gave it the value that is in force.
    #[inline]
    pub fn is_set(&self) -> bool {
        self.is_set.get()
    }

    /// This setting if it is set or `other` is not, and otherwise `other`.
    #[inline]
    pub fn or<'s>(&'s self, other: &'s Self) -> &'s Self {
        if self.is_set() || !other.is_set() { self } else { other }
    }

    /// What the user gave it, whether or not that is in force.
    pub(super) fn given(&self) -> Option<i64> {
        self.passing.get().or(self.lasting.get())
    }

    /// Its number if no other setting had a say.
    pub(super) fn own(&self) -> i64 {
        self.given().unwrap_or(self.fallback.get())
    }

    pub(super) fn set_number(&self, number: i64) {
        self.number.set(number);
        self.is_set.set(self.given() == Some(number));
        if number != self.own() {
            self.is_misread.set(true);
        }
    }

    /// For start-up, when something else than was asked for has to do. `ini_get()` then reports that.
    pub fn put_in_force(&self, number: i64) {
        if number != self.number() {
            self.fallback.set(number);
            self.lasting.set(self.lasting.get().map(|_| number));
            self.set_number(number);
            ini::show_for_good(self.name, self.spelled().as_bytes());
        }
    }

    /// For start-up: [`Self::put_in_force`] for a text that could not be used.
    pub fn put_default_in_force(&self) {
        self.lasting.set(None);
        self.set_number(self.fallback.get());
        ini::show_for_good(self.name, self.default_text());
    }

    /// The value in force, as it could be written in php.ini.
    pub fn spelled(&self) -> String {
        match self.kind {
            Kind::Text => self.with_text(|text| text.escape_ascii().to_string()),
            kind => kind.spell(self.number(), if self.default_text().ends_with(b"M") { "M" } else { "" }),
        }
    }

    /// What `ini_get()` should give, if it gives something else.
    pub(super) fn correction(&self) -> Option<String> {
        let is_right = || ini::with_value(self.name, |text| self.kind.read(text) == Some((self.number(), Fit::Exact)));
        (self.is_misread.get() && self.is_registered() && !is_right()).then(|| self.spelled())
    }
}
