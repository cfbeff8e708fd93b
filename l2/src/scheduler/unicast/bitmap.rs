//! Free blocks as the bitmaps of DCI format 1: allocation types 0 and 1 (TS 36.213 7.1.6.1, 7.1.6.2).

use btrunc_phy::Bandwidth;
use btrunc_phy::downlink::{Allocation, BlockSet, group_size};
use btrunc_phy::uplink::Cqi;

/// Blocks in a subband of an aperiodic report (table 7.2.1-3).
pub(super) fn subband_size(bandwidth: Bandwidth) -> usize {
    2 * group_size(bandwidth)
}

/// Ever more of the groups that are wholly `free`, those that the terminal hears best first.
pub(super) fn growing_groups(
    bandwidth: Bandwidth,
    free: BlockSet,
    cqi: &Cqi,
) -> impl Iterator<Item = Allocation> + use<> {
    /// The place of each differential CQI from best to worst (table 7.2.1-2).
    const RANKS: [u8; 4] = [2, 1, 0, 3];
    let (prb, size) = (bandwidth.prb(), group_size(bandwidth));
    let blocks = |group: usize| BlockSet::span(group * size, size.min(prb - group * size));
    let mut groups: Vec<_> =
        (0..prb.div_ceil(size)).filter(|&group| blocks(group) & free == blocks(group)).collect();
    groups.sort_by_key(|&group| RANKS[usize::from(cqi.subbands[group * size / subband_size(bandwidth)] % 4)]);
    growing(groups).map(Allocation::Groups)
}

/// Ever more of the `free` blocks of the subset that has the most.
pub(super) fn growing_subset(bandwidth: Bandwidth, free: BlockSet) -> impl Iterator<Item = Allocation> {
    let views = (0..group_size(bandwidth) as u8).flat_map(|subset| [(subset, false), (subset, true)]);
    let free_bits = |(subset, shifted)| {
        let blocks = (0..32)
            .map(|bit| (bit, Allocation::Subset { subset, shifted, bitmap: 1 << bit }.blocks(bandwidth)[0]));
        let bits: Vec<usize> =
            blocks.filter(|&(_, block)| !(block & free).is_empty()).map(|(bit, _)| bit).collect();
        (subset, shifted, bits)
    };
    let (subset, shifted, bits) =
        views.map(free_bits).max_by_key(|(.., bits)| bits.len()).unwrap_or_default();
    growing(bits).map(move |bitmap| Allocation::Subset { subset, shifted, bitmap })
}

fn growing(bits: Vec<usize>) -> impl Iterator<Item = u32> {
    bits.into_iter().scan(0, |bitmap, bit| {
        *bitmap |= 1 << bit;
        Some(*bitmap)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocks(allocation: Option<Allocation>) -> Vec<usize> {
        allocation.unwrap().blocks(Bandwidth::Mhz5)[0].iter().collect()
    }

    #[test]
    fn the_best_subband_that_is_free_comes_first() {
        let mut cqi = Cqi::new(9);
        (cqi.subbands[0], cqi.subbands[2], cqi.subbands[4]) = (2, 2, 1);
        let free = BlockSet::span(3, 22);
        assert_eq!(blocks(growing_groups(Bandwidth::Mhz5, free, &cqi).nth(2)), [8, 9, 10, 11, 16, 17]);
    }

    #[test]
    fn a_subset_gathers_blocks_that_fill_no_group() {
        let free = [0, 3, 4, 9, 12].into_iter().collect();
        assert_eq!(growing_groups(Bandwidth::Mhz5, free, &Cqi::default()).next(), None);
        assert_eq!(blocks(growing_subset(Bandwidth::Mhz5, free).last()), [0, 4, 9, 12]);
    }
}
