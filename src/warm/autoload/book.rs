//! A worker's recipes: finding one, planning a load with the ancestors that it takes, and carrying that out.

use super::chain::Chain;
use super::guard::Guard;
use super::recipe::{self, Need, Recipe};
use super::text::{Text, Texts};
use super::trace;
use crate::script_cache::Inclusion;
use crate::warm::caches;
use crate::warm::engine::{Class, Shared};
use crate::zend::{ZStr, bailout};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::Cell;
use std::rc::Rc;

/// A worker that has learnt more than this starts again with its next request.
const MOST_BYTES: usize = 4 << 20;
const MOST_DEPTH: u32 = 32;
/// How many pages ahead the memory for a recipe is asked for.
const LOOKAHEAD: usize = 3;

/// What is known of one class name under one chain of autoloaders.
struct Page {
    chain: u64,
    name: Text,
    recipe: Option<Recipe>,
    /// The plan that has this class in it, and whether it is linked at that point of the plan.
    planned: Cell<(u64, bool)>,
    /// How often in a row it has had no recipe, or one whose guards or script did not hold.
    failures: u32,
}

#[derive(Default)]
pub struct Book {
    /// In the order in which they were first asked for, which is mostly that of the next request.
    pages: Vec<Page>,
    /// By the chain and the hash of the lowercase name.
    index: FxHashMap<(u64, u64), u32>,
    /// The page after those that were last used.
    expected: u32,
    texts: Texts,
    common_guards: FxHashSet<Rc<[Guard]>>,
    recipe_bytes: usize,
    plans: u64,
    /// The pages of a plan, in the order in which their files would be included.
    plan: Vec<u32>,
}

enum Obstacle {
    /// The recipe is missing or out of date.
    Recipe,
    /// An ancestor has one, or the request's classes are in the way.
    Elsewhere,
}

struct Planner<'p> {
    book: &'p Book,
    chain: &'p Chain,
    plan: &'p mut Vec<u32>,
}

impl Planner<'_> {
    fn add(&mut self, number: u32, depth: u32) -> Result<(), Obstacle> {
        let page = &self.book.pages[number as usize];
        let recipe = page.recipe.as_ref().ok_or(Obstacle::Recipe)?;
        self.book.prefetch(number as usize + LOOKAHEAD);
        if !recipe.is_new(depth == 0) || depth > MOST_DEPTH {
            return Err(Obstacle::Elsewhere);
        }
        // SAFETY: the page is for this chain, and the book for this generation.
        let holds = |guard: &Guard| unsafe { guard.holds(self.chain) };
        if !(recipe.common_guards.iter().all(holds)
            && recipe.own_guards.iter().all(holds)
            && recipe.inclusion.is_served(&recipe.file))
        {
            return Err(Obstacle::Recipe);
        }
        self.plan.push(number);
        let (before, after) = recipe.needs.split_at(recipe.linked_after);
        for (needs, is_linked) in [(before, false), (after, true)] {
            page.planned.set((self.book.plans, is_linked));
            needs
                .iter()
                .filter(|need| !need.is_declared())
                .try_for_each(|need| self.provide(need, depth).ok_or(Obstacle::Elsewhere))?;
        }
        Ok(())
    }

    fn provide(&mut self, need: &Need, depth: u32) -> Option<()> {
        if need.page.get() == u32::MAX {
            let hash = crate::zend::string::hash_of(&need.name.bytes().to_ascii_lowercase());
            need.page.set(self.book.find(self.chain, need.name, hash)?);
        }
        let page = &self.book.pages[need.page.get() as usize];
        (page.recipe.as_ref()?.class == need.class).then_some(())?;
        match page.planned.get() {
            (plan, is_linked) if plan == self.book.plans => is_linked.then_some(()),
            _ => need.is_loaded.then(|| self.add(need.page.get(), depth + 1).ok())?,
        }
    }
}

impl Book {
    /// Another spelling of the name has the same hash, and is left to the autoloaders.
    #[inline]
    fn find(&self, chain: &Chain, name: &ZStr, hash: u64) -> Option<u32> {
        self.index
            .get(&(chain.digest, hash))
            .copied()
            .filter(|&number| self.pages[number as usize].name.bytes() == name.bytes())
    }

    #[inline]
    fn prefetch(&self, number: usize) {
        if let Some(page) = self.pages.get(number) {
            hearth_core::code::prefetch_lines::<2>(page.name.raw().addr());
            page.recipe.iter().flat_map(Recipe::lines).for_each(hearth_core::code::prefetch);
        }
        self.pages
            .get(number + 1)
            .into_iter()
            .flat_map(hearth_core::code::lines_of)
            .for_each(hearth_core::code::prefetch);
    }

    /// `false` if the book is full, or has another spelling of the name.
    #[cold]
    fn add_page(&mut self, chain: &Chain, name: &ZStr, hash: u64) -> bool {
        let is_added = !self.index.contains_key(&(chain.digest, hash)) && !self.is_full();
        if is_added {
            self.index.insert((chain.digest, hash), self.pages.len() as u32);
            let name = self.texts.add(name.bytes());
            self.pages.push(Page { chain: chain.digest, name, recipe: None, planned: Cell::default(), failures: 0 });
        }
        is_added
    }

    /// Declares a class by its recipe, and says how many that took. The error says whether to [learn](Self::learn) it.
    #[inline]
    pub fn replay(&mut self, chain: &Chain, name: &ZStr, hash: u64) -> Result<(Class, usize), bool> {
        let is_wanted = |page: &Page| page.chain == chain.digest && page.name.bytes() == name.bytes();
        let expected = Some(self.expected).filter(|&number| self.pages.get(number as usize).is_some_and(is_wanted));
        let Some(number) = expected.or_else(|| self.find(chain, name, hash)) else {
            return Err(self.add_page(chain, name, hash));
        };
        self.plans += 1;
        let mut plan = std::mem::ManuallyDrop::new(std::mem::take(&mut self.plan));
        plan.clear();
        let planned = Planner { book: self, chain, plan: &mut plan }.add(number, 0);
        self.plan = std::mem::ManuallyDrop::into_inner(plan);
        self.expected = self.plan.iter().fold(number, |last, &planned| last.max(planned)) + 1;
        let page = &mut self.pages[number as usize];
        match planned {
            Ok(()) => page.failures = 0,
            Err(obstacle) => {
                page.failures = page.failures.saturating_add(1);
                // What stands in the way elsewhere may be that the class is now linked against others.
                let patience = if let Obstacle::Recipe = obstacle { 1 } else { 4 };
                return Err(page.failures >= patience && page.failures.is_power_of_two());
            }
        }
        recipe::reserve(self.plan.len());
        let recipes = || self.plan.iter().filter_map(|&number| self.pages[number as usize].recipe.as_ref());
        recipes().for_each(Recipe::declare);
        recipes().for_each(|recipe| caches::declared(recipe.class.addr(), caches::Kind::Class));
        recipes().next().map(|recipe| (recipe.class, self.plan.len())).ok_or(false)
    }

    /// Makes a recipe for a class that the autoloaders have just loaded, if there is one.
    ///
    /// # Safety
    /// `class` must be a class that the request has declared.
    #[cold]
    pub unsafe fn learn(&mut self, chain: &Chain, shared: Shared, name: &ZStr, hash: u64, class: Class) -> Option<()> {
        let number = self.find(chain, name, hash).filter(|_| shared.contains(class.addr()))?;
        let traced =
            trace::trace(chain, shared, &mut self.texts, name.bytes()).unwrap_or_else(|bailout| bailout.resume());
        let recipe = bailout::holding(traced, |traced| {
            let file = self.texts.add(&traced.as_ref()?.file);
            let inclusion = Inclusion::of(&file)?;
            let share = |guards: Vec<Guard>| {
                self.common_guards.get(&guards[..]).cloned().unwrap_or_else(|| {
                    let guards: Rc<[Guard]> = guards.into();
                    self.recipe_bytes += size_of_val(&*guards);
                    self.common_guards.insert(guards.clone());
                    guards
                })
            };
            // SAFETY: the caller's promise.
            unsafe { Recipe::new(name, class, (file, inclusion), traced.take()?.guards, share) }
        })?;
        self.recipe_bytes += recipe.bytes();
        self.pages[number as usize].recipe = Some(recipe);
        Some(())
    }

    pub fn is_full(&self) -> bool {
        self.bytes() > MOST_BYTES
    }

    pub fn bytes(&self) -> usize {
        self.pages.capacity() * size_of::<Page>() + self.index.capacity() * 24 + self.texts.bytes() + self.recipe_bytes
    }
}
