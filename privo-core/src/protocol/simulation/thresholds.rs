//! Each step of the protocol happens at exactly its number of messages. The
//! numbers are written out here, and not taken from the code under test.

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::amendments::{propose, with_timeout};
use super::setup::{self, equal, set};
use super::world::World;
use crate::charter::Tally;
use crate::crypto::coin::{Coin, CoinKey};
use crate::crypto::group::{G, Scalar, place};
use crate::crypto::polynomial::evaluate;
use crate::protocol::agreement::Agreement;
use crate::protocol::agreement::Message::{self, Confirm, Decided, Echo, Support};
use crate::protocol::hashes::Broadcast;
use crate::protocol::subset::{self, Question, SetName, Subset};
use crate::protocol::{Context, Fault};
use crate::protocol::{election, message, restore, sharing, succession};
use crate::verdict::Certificate;
use crate::{Digest, Sizes, VoterId};

/// n, f+1, 2f+1, ⌈(n+f+1)/2⌉ and n−f.
const SIZES: [[usize; 5]; 6] =
    [[4, 2, 3, 3, 3], [5, 2, 3, 4, 4], [6, 2, 3, 4, 5], [7, 3, 5, 5, 5], [9, 3, 5, 6, 7], [12, 4, 7, 8, 9]];

fn coin_polynomial(n: usize) -> Vec<Scalar> {
    (0..=Sizes { n }.degree() as u64).map(|k| Scalar::from(k + 2)).collect()
}

fn with_context<T>(n: usize, test: impl FnOnce(&mut Context) -> T) -> T {
    let (charter, key) = (equal(n, Tally::Open), setup::key("v01"));
    let coin = CoinKey {
        share: None,
        public: coin_polynomial(n).iter().map(|coefficient| G * coefficient).collect(),
    };
    let (rng, faults) = (&mut ChaCha8Rng::seed_from_u64(1), &mut Vec::new());
    test(&mut Context {
        request: Digest([0; 32]),
        charter: &charter,
        me: VoterId::new(0),
        linked: set(1..n),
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

#[test]
fn a_coin_takes_f_plus_1_shares() {
    for [n, one_correct, ..] in SIZES {
        with_context(n, |cx| {
            let (mut agreement, mut said) = (Agreement::new(cx.me), Vec::new());
            for message in [Echo(2, true), Support(2, true), Confirm(2, Some(true))] {
                cx.sizes().voters().for_each(|voter| agreement.receive(voter, message.clone()).unwrap());
            }
            let coin = Coin::named(&(cx.request, (), 2u8));
            for (count, voter) in (1..).zip(cx.sizes().voters().skip(1)) {
                let share = coin.share(&evaluate(&coin_polynomial(n), place(voter)), cx.rng);
                agreement.receive(voter, Message::Coin(2, Box::new(share))).unwrap();
                agreement.advance(&(), cx, &mut said);
                assert_eq!(said.is_empty(), count < one_correct);
            }
        });
    }
}

#[test]
fn a_certificate_takes_n_minus_f_signatures() {
    for [n, .., all_correct] in SIZES {
        let (charter, digest) = (equal(n, Tally::Open), Digest([1; 32]));
        let signed = |count| {
            Certificate(
                (0..count)
                    .map(|voter| (VoterId::new(voter), setup::key(&setup::name(voter)).sign(&digest)))
                    .collect(),
            )
        };
        assert_eq!(
            [all_correct - 1, all_correct].map(|count| signed(count).check(&digest, &charter).is_ok()),
            [false, true]
        );
    }
}

/// Of seven voters, only the first `senders` get through with the messages that `picks` picks.
fn only_from(senders: usize, tally: Tally, picks: fn(&message::Message) -> bool) -> World {
    let mut world = World::new(equal(7, tally), 1);
    world.meddle(move |from, _, message| (from < senders || !picks(message)).then_some(Duration::ZERO));
    world
}

fn decides(mut world: World) -> bool {
    let id = world.ask_plainly(false);
    world.cast_all(id, world.everyone(), world.everyone());
    world.run(Duration::from_secs(10));
    world.verdict(id).is_some()
}

#[test]
fn masks_take_n_minus_f_dealers_and_a_count_f_plus_1_shares() {
    use election::Message::{Sharing, TallyShare};
    use message::Message::Election;
    let is_mask = |message: &_| {
        matches!(message, Election(_, Sharing(sharing::Kind::Masks, _, sharing::Message::Deal(..))))
    };
    assert_eq!([4, 5].map(|dealers| decides(only_from(dealers, Tally::Sealed, is_mask))), [false, true]);
    // Each of the other five has its own share too.
    let is_share = |message: &_| matches!(message, Election(_, TallyShare(..)));
    assert_eq!([1, 2].map(|senders| decides(only_from(senders, Tally::Open, is_share))), [false, true]);
}

#[test]
fn a_successor_takes_n_minus_f_choices() {
    for (choosers, is_chosen) in [(4, false), (5, true)] {
        let mut world = only_from(choosers, Tally::Open, |message| {
            matches!(message, message::Message::Succession { message: succession::Message::Choose(_), .. })
        });
        let next = with_timeout(&world, 7);
        let (id, fingerprint) = propose(&mut world, next);
        world.cast_all(id, world.everyone(), world.everyone());
        world.run(Duration::from_secs(10));
        assert_eq!(world.charter.fingerprint() == fingerprint, is_chosen);
    }
}

#[test]
fn a_restored_voter_waits_for_n_minus_f_minus_1_reports() {
    for (reporters, is_seated) in [(3, false), (4, true)] {
        let mut world =
            only_from(reporters, Tally::Open, |message| matches!(message, message::Message::Report(_)));
        world.crash(6);
        restore(&mut world.nodes[6].store.clone(), world.now().unix).unwrap();
        world.start(6);
        world.run(Duration::from_secs(10));
        assert_eq!(world.status(6).can_decide(), is_seated);
    }
}
