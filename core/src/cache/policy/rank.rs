//! The order in which entries are given up: by tier, and within a tier by `idle × size / (1 + uses)`.

use super::shelter::Shelter;
use super::usage::{FILL, MISSED, SHELTERED, Tick, UNREAD, Usage, faded};

/// How long an entry is safe after it was stored or read: a little over a quarter of a fill. Sessions, tokens and
/// locks are written once and read much later, and without this the large ones would go first.
pub const GRACE: u16 = FILL * 29 / 100;
/// The grace of an entry that was evicted too soon before. With it a new working set takes over in three passes,
/// however well used the old one was.
pub const SECOND_CHANCE: u16 = FILL * 15 / 16;
/// From here on coldness doubles with every half of a fill, so that being small keeps nothing for ever.
const ABANDONED: u16 = 5 * FILL;
/// Where little is stored, ticks say little. An entry that was not read for this long is not in use.
const IN_USE_SECONDS: u32 = 3600;

/// From the last to be evicted to the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tier {
    #[default]
    Sheltered,
    /// In its grace, and waiting for its first read.
    Unread,
    /// In its grace.
    Recent,
    Cold,
    /// Without a TTL, and unread for longer than the configured limit.
    Idle,
    Expired,
}

/// The greater is evicted first.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Rank {
    pub tier: Tier,
    pub coldness: f32,
}

/// All that the policy knows of an entry.
#[derive(Clone, Copy)]
pub struct Facts<'e> {
    pub usage: Usage<'e>,
    /// What evicting it would free.
    pub bytes: usize,
    pub has_ttl: bool,
    pub is_expired: bool,
    pub seconds_unread: u32,
}

/// The cache at one moment.
#[derive(Clone, Copy)]
pub struct Judge {
    pub tick: Tick,
    /// 0 is no limit.
    pub idle_seconds: u32,
    pub shelter: Shelter,
}

impl Judge {
    #[inline]
    pub fn rank(&self, facts: Facts) -> Rank {
        let (usage, idle) = (facts.usage, facts.usage.idle(self.tick));
        let tier = match () {
            _ if facts.is_expired => Tier::Expired,
            _ if usage.is(SHELTERED) && self.shelter.has_room(facts.has_ttl) => Tier::Sheltered,
            _ if self.idle_seconds > 0 && !facts.has_ttl && facts.seconds_unread > self.idle_seconds => Tier::Idle,
            _ if idle >= if usage.is(MISSED) { SECOND_CHANCE } else { GRACE } => Tier::Cold,
            _ if idle < GRACE && usage.is(UNREAD) => Tier::Unread,
            _ => Tier::Recent,
        };
        let uses = faded(usage.uses(), idle);
        let neglect = (1u32 << (idle.saturating_sub(ABANDONED) / (FILL / 2)).min(30)) as f32;
        Rank { tier, coldness: (f32::from(idle) + 0.5) * neglect * facts.bytes as f32 / f32::from(1 + uses) }
    }

    /// The last word on an entry that a sample has chosen, now that its key can be read.
    pub fn rank_with_key(&self, facts: Facts, key: &[u8]) -> Rank {
        Shelter::admit(facts.usage, key);
        self.rank(facts)
    }

    /// Whether its memory could be had without losing anything in use.
    pub fn is_dispensable(&self, facts: Facts) -> bool {
        match self.rank(facts).tier {
            Tier::Sheltered | Tier::Unread => false,
            Tier::Recent => facts.seconds_unread > IN_USE_SECONDS,
            Tier::Cold | Tier::Idle | Tier::Expired => true,
        }
    }
}
