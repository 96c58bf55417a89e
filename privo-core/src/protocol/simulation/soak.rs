//! Random runs under faults. A seed fixes the roster, the rule, what is asked, how up to f voters
//! and the host misbehave, and the schedule. After every run the promises are checked.
//!
//! `SEEDS=first..end` runs other seeds, and `SEEDS=count` as many from 0; `make soak` does that.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::adversary::{Adversary, Conduct, KINDS, Schedule};
use super::amendments::{propose, with_roster, with_timeout};
use super::audits::{audit_of, opened};
use super::setup::{self, EMERGENCY_TIMEOUT, EXPIRY, TALLIES, TIMEOUT, set};
use super::world::World;
use crate::charter::{Charter, Delegation, Threshold};
use crate::crypto::group::{Scalar, place};
use crate::crypto::polynomial::interpolate;
use crate::local::voter::Past;
use crate::protocol::election::Holding;
use crate::protocol::{Shelf, Store};
use crate::request::{Request, Withdrawal};
use crate::verdict::Outcome;
use crate::{Digest, Fraction, VoterId, VoterSet};

const SEEDS: Range<u64> = 0..2000;
/// Rosters, and in how many runs of 1,000. The work grows with the fourth power of the size.
const ROSTERS: [(usize, u32); 7] = [(2, 40), (3, 80), (4, 805), (5, 50), (6, 8), (7, 16), (10, 1)];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Business {
    Ordinary,
    Emergency,
    Audit,
    Amendment,
    KeyGeneration,
}

struct Run {
    world: World,
    correct: VoterSet,
    conduct: BTreeMap<usize, Conduct>,
    schedule: Schedule,
    /// Each faulty voter that runs twice, with its second node.
    twins: Vec<(usize, usize)>,
    /// The request that the host has withdrawn.
    withdrawn: Option<Digest>,
    /// Every ballot that an owner means to cast, with its time in seconds since 1970.
    intents: Vec<(Digest, VoterId, u64)>,
    seen: BTreeSet<String>,
}

#[test]
fn the_promises_hold_under_faults() {
    let chosen = std::env::var("SEEDS").ok().map(|text| {
        let (first, end) = text.split_once("..").unwrap_or(("0", &text));
        first.parse().expect("SEEDS is a count or a range")..end.parse().expect("SEEDS is a count or a range")
    });
    let seeds = chosen.clone().unwrap_or(SEEDS);
    let next = AtomicU64::new(seeds.start);
    let work = || {
        let mut seen = BTreeMap::<String, u64>::new();
        for seed in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|seed| *seed < seeds.end)
        {
            run(seed).into_iter().for_each(|what| *seen.entry(what).or_default() += 1);
        }
        seen
    };
    let mut seen = BTreeMap::<String, u64>::new();
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..std::thread::available_parallelism().map_or(1, usize::from))
            .map(|_| scope.spawn(work))
            .collect();
        for (what, count) in threads
            .into_iter()
            .flat_map(|thread| thread.join().expect("a run failed; its seed is printed above"))
        {
            *seen.entry(what).or_default() += count;
        }
    });
    println!("seeds {seeds:?} passed. Runs with:");
    seen.iter().for_each(|(what, count)| println!("{count:>8}  {what}"));
    if chosen.is_none() {
        let others = [
            "a coin read early",
            "a voter sure of every deal",
            "approved",
            "rejected",
            "no-quorum",
            "withdrawn",
            "decided early",
            "ballots opened",
            "amended",
            "a new roster",
        ];
        for what in KINDS.iter().map(|kind| format!("false {kind}")).chain(others.map(String::from)) {
            assert!(seen.contains_key(&what), "no run had: {what}");
        }
    }
}

/// Returns what came about in it.
fn run(seed: u64) -> BTreeSet<String> {
    use Business::*;
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let business = *[
        Ordinary,
        Ordinary,
        Ordinary,
        Ordinary,
        Emergency,
        Emergency,
        Emergency,
        Audit,
        Amendment,
        KeyGeneration,
    ]
    .choose(rng)
    .unwrap();
    let charter = random_charter(rng);
    let mut voters: Vec<usize> = (0..charter.voters.len()).collect();
    voters.shuffle(rng);
    let faulty = if rng.random_bool(0.9) { charter.sizes().f() } else { 0 };
    let conducts = {
        use Conduct::*;
        [
            Silent,
            Crashing,
            Selective,
            Equivocating,
            Equivocating,
            Equivocating,
            Splitting,
            Replaying,
            Luring,
            Luring,
            Hoarding,
            Twins,
        ]
    };
    let conduct: BTreeMap<_, _> =
        voters[..faulty].iter().map(|&voter| (voter, *conducts.choose(rng).unwrap())).collect();
    let schedule = *[
        Schedule::Timely,
        Schedule::Erratic,
        Schedule::Starving,
        Schedule::Partitions,
        Schedule::CoinReading,
    ]
    .choose(rng)
    .unwrap();
    let mut seen: BTreeSet<_> = conduct.values().map(|conduct| format!("conduct {conduct:?}")).collect();
    seen.extend([
        format!("business {business:?}"),
        format!("schedule {schedule:?}"),
        format!("{:>2} voters", voters.len()),
    ]);

    let mut world =
        if business == KeyGeneration { World::stopped(charter, seed) } else { World::new(charter, seed) };
    world.jitter = *[3, 30, 100].choose(rng).unwrap();
    world.congestion = if schedule == Schedule::Timely { 0.0 } else { *[0.0, 0.5].choose(rng).unwrap() };
    // A place for the voter that an amendment adds, so that twins come after it.
    with_roster(&mut world, set(0..=voters.len()));
    let mut adversary = Adversary::new(&mut world, conduct.clone(), schedule, voters[faulty]);
    let tally = adversary.tally.clone();
    world.meddle(move |from, to, message| adversary.handle(from, to, message));
    let mut run = Run {
        world,
        correct: set(voters[faulty..].iter().copied()),
        conduct,
        schedule,
        twins: Vec::new(),
        withdrawn: None,
        intents: Vec::new(),
        seen,
    };
    run.set_up_faults();
    match business {
        Ordinary | Emergency => drop(run.election(business == Emergency)),
        Audit => run.audit(),
        Amendment => run.amendment(),
        KeyGeneration => run.key_generation(),
    }
    for voter in run.correct.iter() {
        for (culprit, fault) in run.world.blamed_by(voter.index()) {
            assert!(
                run.world.faulty.contains(culprit),
                "{culprit:?} is correct, and was blamed for {fault:?}"
            );
            run.seen.insert(format!("caught {fault:?}"));
        }
    }
    run.seen.iter().chain(&*tally.borrow()).cloned().collect()
}

fn random_charter(rng: &mut ChaCha8Rng) -> Charter {
    let n = ROSTERS.choose_weighted(rng, |&(_, share)| share).unwrap().0;
    let heaviest = if rng.random_bool(0.3) { 3 } else { 1 };
    let weights: Vec<_> = (0..n).map(|_| rng.random_range(1..=heaviest)).collect();
    let mut charter = setup::charter(&weights, *TALLIES.choose(rng).unwrap());
    let rule = &mut charter.rules[0];
    rule.quorum = rng.random_bool(0.2).then(|| rng.random_range(1..=n as u8));
    rule.max_weight = Fraction::new(rng.random_range(1..=3), 3).unwrap();
    if rng.random() {
        rule.threshold = Threshold::AtLeast(Fraction::new(rng.random_range(1..=6), 6).unwrap());
    }
    let pairs = (0..n).flat_map(|from| (0..n).map(move |to| (VoterId::new(from), VoterId::new(to))));
    let edges = pairs.filter(|(from, to)| from != to && rng.random_bool(0.15));
    charter.delegations = edges.map(|(from, to)| Delegation { from, to, confidence: 1 }).collect();
    charter
}

impl Run {
    fn set_up_faults(&mut self) {
        self.world.faulty = set(self.conduct.keys().copied());
        for (&voter, _) in self.conduct.iter().filter(|(_, conduct)| **conduct == Conduct::Twins) {
            let twin = self.world.add_twin(voter);
            self.world.faulty.insert(VoterId::new(twin));
            self.twins.push((voter, twin));
        }
        self.divide_twins();
        self.twins.iter().for_each(|&(_, twin)| self.world.start(twin));
    }

    /// Links every other node to one twin of each pair.
    fn divide_twins(&mut self) {
        for &(voter, twin) in &self.twins {
            for other in (0..self.world.nodes.len()).filter(|&other| other != voter && other != twin) {
                // Another pair is faulty too, and need not hear this one.
                let is_twin = self.twins.iter().any(|&(a, b)| other == a || other == b);
                let (kept, cut) = if self.world.rng.random() { (voter, twin) } else { (twin, voter) };
                self.world.cut(cut, other);
                if is_twin { self.world.cut(kept, other) } else { self.world.link(kept, other) }
            }
        }
    }

    fn election(&mut self, emergency: bool) -> Past {
        let request = Request { emergency, ..self.world.request() };
        let mut requests = vec![request.clone()];
        let host_lies = self.world.rng.random_bool(0.15);
        if host_lies || self.conduct.values().any(|conduct| *conduct == Conduct::Replaying) {
            requests.push(Request { reason: "another story".into(), ..request.clone() });
        }
        for (at, request) in requests.iter().enumerate() {
            if host_lies {
                // Each story to one correct voter, and to nobody else.
                self.world.ask_only(self.correct.iter().nth(at).unwrap().index(), request.clone());
                self.seen.insert("a host that equivocates".into());
            } else {
                self.world.ask(request.clone());
            }
        }
        let ids: Vec<_> = requests.iter().map(Request::id).collect();
        let start = self.vote(&ids, if emergency { EMERGENCY_TIMEOUT } else { TIMEOUT }, 0.5);
        if self.world.rng.random_bool(0.1) {
            let pause = self.world.rng.random_range(0..10 * self.world.jitter);
            self.world.run(start + Duration::from_millis(pause));
            let told = self.world.rng.random_range(0..self.world.charter.voters.len());
            self.world.ask_one(told, &request, Some(Withdrawal::new(ids[0], &setup::key("host"))));
            self.withdrawn = Some(ids[0]);
            self.disturb(Duration::ZERO);
        } else {
            self.disturb(start);
        }
        let pasts: Vec<_> = ids.iter().map(|&id| self.check(id).0).collect();
        if let [one, other] = &pasts[..] {
            assert!(one.verdict.verify(other.request.clone(), &self.world.charter).is_err());
        }
        pasts[0].clone()
    }

    fn audit(&mut self) {
        let subject = self.election(false);
        let request = audit_of(&mut self.world, &subject);
        if self.world.lineage.admit(&request).is_err() {
            return assert!(subject.verdict.statement.roll.is_none());
        }
        let ballots = self.ballots(&subject);
        let id = self.world.ask(request);
        let start = self.vote(&[id], TIMEOUT, 0.8);
        self.disturb(start);
        let approved = self.check(id).0.verdict.statement.outcome == Outcome::Approved;
        let opened = opened(&self.world, id).map(|opened| (opened.counted, opened.yes));
        assert_eq!(opened, approved.then_some((subject.counted, ballots)));
        self.seen.extend(approved.then(|| "ballots opened".into()));
    }

    fn amendment(&mut self) {
        let (n, before) = (self.world.charter.voters.len(), self.world.charter.fingerprint());
        let replaces = self.world.rng.random_bool(0.4);
        let mut charters = vec![with_timeout(&self.world, 7)];
        if replaces {
            // The newcomer takes the faulty voters' place, or joins them.
            let stays = if self.world.rng.random() { self.correct } else { set(0..n) };
            charters[0] =
                Charter { delegations: Vec::new(), ..with_roster(&mut self.world, stays.union(set([n]))) };
            charters[0].rules[0].quorum = None;
            self.world.start(n);
        }
        if self.world.rng.random_bool(0.4) {
            charters.push(with_timeout(&self.world, 8));
        }
        let needs_faulty: Vec<_> = charters
            .iter()
            .map(|charter| replaces && charter.voters.len() > n && !self.conduct.is_empty())
            .collect();
        let (ids, fingerprints): (Vec<_>, Vec<_>) =
            charters.into_iter().map(|charter| propose(&mut self.world, charter)).unzip();
        let start = self.vote(&ids, TIMEOUT, 0.85);
        self.disturb(start);
        self.world.run(3 * EXPIRY);

        let now = self.world.charter.fingerprint();
        for voter in self.correct.iter() {
            assert_eq!(self.world.status(voter.index()).charter, now, "one successor");
        }
        for (at, &id) in ids.iter().enumerate() {
            // The winner ends its rival's election, perhaps before any verdict.
            if now == before || now == fingerprints[at] {
                let approved = self.check(id).0.verdict.statement.outcome == Outcome::Approved;
                assert!(approved == (now == fingerprints[at]) || approved && needs_faulty[at]);
            }
        }
        assert!(now == before || fingerprints.contains(&now));
        self.seen.extend(
            (now != before)
                .then(|| if replaces && now == fingerprints[0] { "a new roster" } else { "amended" }.into()),
        );
    }

    /// It needs every voter, so under faults it need only stay safe: it ends for all or for none,
    /// and the key that it ends with works.
    fn key_generation(&mut self) {
        (0..self.world.charter.voters.len()).for_each(|voter| self.world.start(voter));
        self.disturb(Duration::ZERO);
        self.world.run(EXPIRY);
        let ready: BTreeSet<_> = self
            .correct
            .iter()
            .map(|voter| self.world.status(voter.index()).keygen_waits_for.is_empty())
            .collect();
        assert_eq!(ready.len(), 1);
        if ready.contains(&true) {
            self.election(false);
        } else {
            assert!(!self.conduct.is_empty());
        }
    }

    /// Most vote within seconds, or while their daemons still linger; some race the timeout, and some
    /// never vote. Returns when the ballots are thickest.
    fn vote(&mut self, ids: &[Digest], timeout: Duration, yes: f64) -> Duration {
        let world = &mut self.world;
        let (races, is_hasty) = (world.rng.random_bool(0.5), world.rng.random_bool(0.3));
        self.seen.extend(is_hasty.then(|| "ballots cast at once".into()));
        for (node, &id) in (0..world.nodes.len()).flat_map(|node| ids.iter().map(move |id| (node, id))) {
            let jitter = Duration::from_millis(world.rng.random_range(0..=4 * world.jitter));
            let at = if races && world.rng.random_bool(0.3) {
                timeout - jitter
            } else {
                Duration::from_secs(2) + jitter
            };
            let vote = world.rng.random_bool(yes);
            if world.rng.random_bool(0.93) {
                // This may be before the request has come, so the owner tries again.
                if is_hasty && world.rng.random_bool(0.9) {
                    world.cast_after(jitter, node, id, vote);
                }
                world.cast_after(at, node, id, vote);
                self.intents.push((id, VoterId::new(node), world.now().unix + at.as_secs()));
            }
        }
        match is_hasty {
            true => Duration::ZERO,
            false if races && world.rng.random() => timeout,
            false => Duration::from_secs(2),
        }
    }

    /// From `start` on: crashes, partitions and twins that change sides. In the end every correct
    /// voter runs and is linked.
    fn disturb(&mut self, start: Duration) {
        self.world.run(start);
        let correct: Vec<_> = self.correct.iter().map(VoterId::index).collect();
        let crashing: Vec<_> = self
            .conduct
            .iter()
            .filter(|(_, conduct)| **conduct == Conduct::Crashing)
            .map(|(&voter, _)| voter)
            .collect();
        for _ in 0..6 {
            let world = &mut self.world;
            let pause = world.rng.random_range(0..=4 * world.jitter);
            world.run(Duration::from_millis(pause));
            let (a, b) = (*correct.choose(&mut world.rng).unwrap(), *correct.choose(&mut world.rng).unwrap());
            let mut toggled = crashing.clone();
            match world.rng.random_range(0..3).max(3 * u8::from(self.schedule != Schedule::Partitions)) {
                0 => toggled.push(a),
                1 | 2 if a != b => world.cut(a, b),
                _ => {}
            }
            for voter in toggled {
                match (world.running().contains(&voter), world.rng.random_bool(0.6)) {
                    (true, true) => world.crash(voter),
                    (false, true) => world.start(voter),
                    _ => {}
                }
            }
            if world.rng.random_bool(0.1) {
                self.divide_twins();
            }
        }
        let outage = *[0, 1, 400].choose(&mut self.world.rng).unwrap();
        self.world.run(Duration::from_secs(outage));
        if self.schedule == Schedule::Partitions {
            correct.iter().for_each(|&voter| self.world.note_missed(voter));
        }
        for &a in &correct {
            if !self.world.running().contains(&a) {
                self.world.start(a);
            }
            correct.iter().for_each(|&b| self.world.link(a, b));
        }
    }

    /// `World::finish` checks termination, that there is one verdict, and that it is the plain
    /// rule's. This adds whose ballots count.
    fn check(&mut self, id: Digest) -> (Past, VoterSet) {
        self.world.settle(id);
        let first =
            self.correct.iter().map(VoterId::index).find(|&it| self.world.takes_part(it, id)).unwrap();
        let past = self.world.voter(first).past(&id).unwrap().expect("the election ended");
        let yes = self.ballots(&past);
        self.world.finish(id, yes);
        let cast = self.world.casts.iter().filter(|cast| cast.id == id && self.correct.contains(cast.voter));
        for cast in cast.clone().filter(|cast| past.counted.contains(cast.voter)) {
            assert_eq!(yes.contains(cast.voter), cast.yes, "a correct voter's ballot counts as it was cast");
        }
        let counted: VoterSet = past.counted.iter().filter(|&voter| self.correct.contains(voter)).collect();
        assert!(
            counted.without(cast.clone().map(|cast| cast.voter).collect()).is_empty(),
            "nobody votes for another"
        );
        let outcome = past.verdict.statement.outcome;
        let charter = self.world.lineage.find(&past.request.charter).unwrap();
        let terms = charter.admit(&past.request).unwrap();
        let is_due = |&&(of, voter, time): &&(Digest, VoterId, u64)| {
            of == id && self.correct.contains(voter) && time + 5 < past.request.time + terms.timeout
        };
        let timely = self.intents.iter().filter(is_due).filter(|_| self.schedule == Schedule::Timely);
        let timely: VoterSet = timely.map(|&(_, voter, _)| voter).collect();
        match outcome {
            Outcome::Withdrawn => assert_eq!(self.withdrawn, Some(id), "only the asker withdraws"),
            Outcome::NoQuorum => assert!(timely.len() < terms.quorum, "a timely quorum was left out"),
            _ if past.early => {}
            _ => {
                assert!(counted.len() + charter.sizes().f() >= terms.quorum);
                assert!(timely.without(counted).is_empty(), "a timely ballot was left out");
            }
        }
        assert!(self.world.verdict(id).is_some(), "the host gets the verdict");
        self.seen.extend([outcome.to_string()].into_iter().chain(past.early.then(|| "decided early".into())));
        (past, yes)
    }

    /// Who said yes, from the correct voters' shares. There is no other way to know a liar's ballot.
    fn ballots(&self, past: &Past) -> VoterSet {
        let holding = |voter: VoterId| {
            let store: &dyn Store = &self.world.nodes[voter.index()].store;
            Some((voter, store.load::<Holding>(Shelf::Shares, &past.request.id()).unwrap()?))
        };
        let holdings: Vec<_> = self.correct.iter().filter_map(holding).collect();
        let degree = self.world.lineage.find(&past.request.charter).unwrap().sizes().degree();
        let is_yes = |at: usize| {
            assert!(holdings.len() > degree, "enough correct voters hold shares for an audit");
            let shares: Vec<_> =
                holdings.iter().map(|(voter, holding)| (place(*voter), holding.shares.0[at].value)).collect();
            let polynomial = interpolate(&shares);
            assert!(polynomial[degree + 1..].iter().all(|coefficient| *coefficient == Scalar::ZERO));
            assert!(polynomial[0] == Scalar::ZERO || polynomial[0] == Scalar::ONE);
            polynomial[0] == Scalar::ONE
        };
        past.counted.iter().enumerate().filter(|&(at, _)| is_yes(at)).map(|(_, voter)| voter).collect()
    }
}
