//! Questions about the whole user cache that would be slow to answer in PHP, as the status page asks them.

use crate::user_cache::{self, to_unix, with_worker};
use crate::zend::{ArrayBuilder, Call, Outcome, Zval, bailout, error};
use hearth_core::cache::Metadata;
use std::cmp::Reverse;
use std::collections::HashMap;

/// Keys without a common start would each make a group. Beyond this many, the rest are counted as one.
const MOST_GROUPS: usize = 10_000;

fn count(call: &Call, index: u32, default: i64, least: i64) -> Outcome<usize> {
    match call.int(index, default)? {
        count if count >= least => Ok(count as usize),
        _ => Err(error::bad_argument(index, format_args!("must be greater than or equal to {least}"))),
    }
}

/// One page of the entries whose keys contain a text.
pub fn entries(call: &Call) -> Outcome {
    let (wanted, order) = (call.string_or(0, b"")?, call.string_or(1, b"key")?);
    let (offset, limit) = (count(call, 2, 0, 0)?, count(call, 3, 50, 0)?);
    // The largest and the latest come first, and the soonest to expire.
    let rank: fn(Metadata) -> i64 = match order {
        b"key" => |_| 0,
        b"size" => |entry| -(entry.size as i64),
        b"hits" => |entry| -(entry.hits as i64),
        b"created" => |entry| -i64::from(entry.created),
        b"accessed" => |entry| -i64::from(entry.accessed),
        b"expires" => |entry| if entry.ttl == 0 { i64::MAX } else { entry.ttl.saturating_add(entry.created.into()) },
        _ => return Err(error::bad_argument(1, "must be key, size, hits, created, accessed or expires")),
    };
    let (finder, kept) = (memchr::memmem::Finder::new(wanted), offset.saturating_add(limit));
    let (mut total, mut best, mut is_cut) = (0usize, Vec::<(i64, Vec<u8>, Metadata)>::new(), false);
    let cut = |best: &mut Vec<(i64, Vec<u8>, Metadata)>| {
        best.sort_unstable_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
        best.truncate(kept);
    };
    user_cache::survey(|key, entry| {
        if finder.find(key).is_none() {
            return;
        }
        total += 1;
        if kept > 0 && (!is_cut || (rank(entry), key) < (best[kept - 1].0, &best[kept - 1].1[..])) {
            best.push((rank(entry), key.to_vec(), entry));
        }
        if best.len() / 2 > kept {
            cut(&mut best);
            is_cut = true;
        }
    });
    cut(&mut best);
    drop(finder);
    let item = |(_, key, entry): &(i64, Vec<u8>, Metadata)| {
        ArrayBuilder::new()
            .with("key", &key[..])
            .with("size", entry.size)
            .with("hits", entry.hits)
            .with("ttl", entry.ttl)
            .with("created", to_unix(entry.created))
            .with("accessed", to_unix(entry.accessed))
    };
    let page = bailout::holding(best, |best| ArrayBuilder::list(best.iter().skip(offset).map(item)));
    Ok(ArrayBuilder::new().with("total", total).with("entries", page).into())
}

/// The keys under a prefix, grouped by their next part, largest first.
pub fn prefixes(call: &Call) -> Outcome {
    let (under, limit) = (call.string_or(0, b"")?, count(call, 1, 20, 0)?);
    let mut groups = HashMap::<Vec<u8>, (usize, usize)>::new();
    user_cache::survey(|key, entry| {
        let Some(rest) = key.strip_prefix(under) else { return };
        // A key with no further part is counted under the prefix itself.
        let part = rest.iter().skip(1).position(|byte| b":./\\_-|#".contains(byte)).map_or(0, |end| end + 2);
        let mut prefix = &key[..under.len() + part];
        if !groups.contains_key(prefix) {
            prefix = if groups.len() < MOST_GROUPS { prefix } else { under };
            groups.entry(prefix.to_vec()).or_default();
        }
        if let Some((entries, bytes)) = groups.get_mut(prefix) {
            (*entries, *bytes) = (*entries + 1, *bytes + entry.size);
        }
    });
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_unstable_by(|a, b| (Reverse(a.1.1), &a.0).cmp(&(Reverse(b.1.1), &b.0)));
    let item = |(prefix, (entries, bytes)): &(Vec<u8>, (usize, usize))| {
        ArrayBuilder::new().with("prefix", &prefix[..]).with("entries", *entries).with("size", *bytes)
    };
    Ok(bailout::holding(groups, |groups| ArrayBuilder::list(groups.iter().take(limit).map(item))).into())
}

pub fn value(call: &Call) -> Outcome {
    Ok(user_cache::inspect(call.string(0)?.bytes()).map_or(Zval::NULL, |(is_serialized, value)| {
        ArrayBuilder::new().with("serialized", is_serialized).with("value", value).into()
    }))
}

/// How full each of a number of equal stretches of the heap is, and how broken up the free memory is.
pub fn memory_map(call: &Call) -> Outcome {
    let cells = count(call, 0, 256, 1)?.min(1 << 16);
    let Some(stats) = user_cache::stats() else { return Ok(Zval::NULL) };
    let (ranges, width) =
        (with_worker(|worker, _| worker.free_ranges()).unwrap_or_default(), stats.capacity.div_ceil(cells));
    let mut free = vec![0; cells];
    for &(start, size) in &ranges {
        for (cell, free) in free.iter_mut().enumerate().take((start + size).div_ceil(width)).skip(start / width) {
            *free += (start + size).min((cell + 1) * width) - start.max(cell * width);
        }
    }
    let (blocks, largest) = (ranges.len(), ranges.into_iter().map(|(_, size)| size).max().unwrap_or(0));
    let used =
        bailout::holding(free, |free| ArrayBuilder::list(free.iter().map(|&free| 1.0 - free as f64 / width as f64)));
    Ok(ArrayBuilder::new().with("free_blocks", blocks).with("largest_free_block", largest).with("used", used).into())
}
