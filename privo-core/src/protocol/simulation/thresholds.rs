//! Each step of the broadcast and of the agreement happens at exactly its number of messages. The
//! numbers are written out here, and not taken from the code under test.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::setup::{self, equal, set};
use crate::charter::Tally;
use crate::crypto::coin::CoinKey;
use crate::protocol::agreement::Agreement;
use crate::protocol::agreement::Message::{self, Confirm, Decided, Echo, Support};
use crate::protocol::hashes::Broadcast;
use crate::protocol::subset::{self, Question, SetName, Subset};
use crate::protocol::{Context, Fault};
use crate::{Digest, Sizes, VoterId};

/// n, f+1, 2f+1, ⌈(n+f+1)/2⌉ and n−f.
const SIZES: [[usize; 5]; 6] =
    [[4, 2, 3, 3, 3], [5, 2, 3, 4, 4], [6, 2, 3, 4, 5], [7, 3, 5, 5, 5], [9, 3, 5, 6, 7], [12, 4, 7, 8, 9]];

fn with_context<T>(n: usize, test: impl FnOnce(&mut Context) -> T) -> T {
    let (charter, key, coin) =
        (equal(n, Tally::Open), setup::key("v01"), CoinKey { share: None, public: Vec::new() });
    let (rng, faults) = (&mut ChaCha8Rng::seed_from_u64(1), &mut Vec::new());
    test(&mut Context {
        request: Digest([0; 32]),
        charter: &charter,
        me: VoterId::new(0),
        key: &key,
        coin: &coin,
        rng,
        faults,
    })
}

/// Gives voter 0 all of `before` from everyone, then `message` from one more voter at a time, itself
/// first if `is_own`. Returns after how many it says something that `awaited` picks.
fn needed(
    n: usize,
    before: &[Message],
    (message, is_own): (Message, bool),
    awaited: fn(&Message) -> bool,
) -> Option<usize> {
    with_context(n, |cx| {
        let (mut agreement, mut said) = (Agreement::new(cx.me), Vec::new());
        for message in before {
            cx.sizes().voters().for_each(|voter| agreement.receive(voter, message.clone()).unwrap());
        }
        cx.sizes()
            .voters()
            .skip(usize::from(!is_own))
            .position(|voter| {
                agreement.receive(voter, message.clone()).unwrap();
                agreement.advance(&(), cx, &mut said);
                said.iter().any(awaited)
            })
            .map(|position| position + 1)
    })
}

#[test]
fn each_step_of_the_agreement_has_its_quorum() {
    for [n, one_correct, _, _, all_correct] in SIZES {
        let (one, both) = ([Echo(0, true)], [Echo(0, true), Echo(0, false)]);
        assert_eq!(
            needed(n, &[], (Echo(0, true), false), |said| matches!(said, Echo(0, true))),
            Some(one_correct)
        );
        assert_eq!(
            needed(n, &[], (Echo(0, true), true), |said| matches!(said, Support(0, true))),
            Some(all_correct)
        );
        assert_eq!(
            needed(n, &one, (Support(0, true), true), |said| matches!(said, Confirm(0, Some(true)))),
            Some(all_correct)
        );
        assert_eq!(
            needed(n, &one, (Echo(0, false), true), |said| matches!(said, Confirm(0, None))),
            Some(all_correct)
        );
        assert_eq!(
            needed(n, &one, (Confirm(0, Some(true)), true), |said| matches!(said, Decided(true))),
            Some(all_correct)
        );
        assert_eq!(
            needed(n, &both, (Confirm(0, None), true), |said| matches!(said, Echo(1, true))),
            Some(all_correct)
        );
        assert_eq!(
            needed(n, &[], (Decided(false), false), |said| matches!(said, Decided(false))),
            Some(one_correct)
        );
        // No output of "nothing" unless it has approved both values, and no decision against the coin.
        assert_eq!(needed(n, &one, (Confirm(0, None), true), |said| matches!(said, Echo(1, _))), None);
        assert_eq!(
            needed(n, &[Echo(0, false)], (Confirm(0, Some(false)), true), |said| matches!(said, Decided(_))),
            None
        );
        assert_eq!(
            needed(n, &[Echo(0, false)], (Confirm(0, Some(false)), true), |said| matches!(
                said,
                Echo(1, false)
            )),
            Some(all_correct)
        );
    }
}

#[test]
fn a_voter_that_has_decided_helps_on_until_2f_plus_1_have() {
    for [n, _, correct_majority, ..] in SIZES {
        for decided in [correct_majority - 1, correct_majority] {
            with_context(n, |cx| {
                let (mut agreement, mut said) = (Agreement::new(cx.me), Vec::new());
                cx.sizes()
                    .voters()
                    .take(decided)
                    .for_each(|voter| agreement.receive(voter, Decided(true)).unwrap());
                agreement.advance(&(), cx, &mut said);
                assert_eq!(said.is_empty(), decided == correct_majority);
            });
        }
    }
}

#[test]
fn a_voter_has_one_say_in_each_step_and_rounds_are_bounded() {
    let (liar, mut agreement) = (VoterId::new(1), Agreement::new(VoterId::new(0)));
    for (first, second) in [
        (Support(0, true), Support(0, false)),
        (Confirm(0, None), Confirm(0, Some(true))),
        (Decided(true), Decided(false)),
    ] {
        assert_eq!(
            [first, second].map(|message| agreement.receive(liar, message)),
            [Ok(()), Err(Fault::Equivocation)]
        );
    }
    assert_eq!(
        [127, 128].map(|round| agreement.receive(liar, Echo(round, true))),
        [Ok(()), Err(Fault::Malformed)]
    );
    let mut broadcast = Broadcast::default();
    assert_eq!(
        [1, 1, 2].map(|byte| broadcast.echoes.record(liar, Digest([byte; 32]))),
        [Ok(true), Ok(false), Err(Fault::Equivocation)]
    );
}

#[test]
fn each_step_of_the_broadcast_has_its_quorum() {
    for [n, one_correct, correct_majority, overlapping, _] in SIZES {
        let (sizes, hash) = (Sizes { n }, Digest([1; 32]));
        let (mut echoed, mut readied) = (Broadcast::default(), Broadcast::default());
        for (count, voter) in (1..).zip(sizes.voters().skip(1)) {
            echoed.echoes.record(voter, hash).unwrap();
            readied.readies.record(voter, hash).unwrap();
            assert_eq!(echoed.ready_due(VoterId::new(0), sizes).is_some(), count >= overlapping);
            assert_eq!(readied.ready_due(VoterId::new(0), sizes).is_some(), count >= one_correct);
            assert_eq!(
                (echoed.delivered(sizes).is_some(), readied.delivered(sizes).is_some()),
                (false, count >= correct_majority)
            );
        }
    }
}

#[test]
fn a_request_is_called_still_wanted_only_after_a_word_on_every_ballot() {
    with_context(4, |cx| {
        let (mut subset, mut said) = (Subset::new(SetName::Ballots, cx.me, cx.sizes()), Vec::new());
        for complete in 0..=4 {
            subset.advance(set(0..4), set(0..complete), |_| false, cx, &mut said);
            subset.still_wanted(set(0..4), false, cx, &mut said);
            assert_eq!(
                said.iter().any(|said: &subset::Message| said.question == Question::Wanted),
                complete == 4
            );
        }
    });
}
