//! The elections of `tests/data/decisions.json`, through the whole protocol. Their expected results
//! come from a separate model of the rules.

use std::time::Duration;

use serde_json::Value;

use super::setup::{self, EMERGENCY_TIMEOUT, set};
use super::world::World;
use crate::charter::{Delegation, Tally, Threshold};
use crate::{Fraction, VoterId, VoterSet};

#[test]
fn the_first_half_of_the_decisions_hold() {
    cases()[..100].iter().zip(0..).for_each(|(case, seed)| check(case, seed));
}

#[test]
fn the_second_half_of_the_decisions_hold() {
    cases()[100..].iter().zip(100..).for_each(|(case, seed)| check(case, seed));
}

fn cases() -> Vec<Value> {
    serde_json::from_str(include_str!("../../../../tests/data/decisions.json")).unwrap()
}

fn check(case: &Value, seed: u64) {
    let voter = |name: &Value| VoterId::new(name.as_str().unwrap()[1..].parse::<usize>().unwrap() - 1);
    let voters = |key: &str| case[key].as_array().unwrap().iter().map(voter).collect::<VoterSet>();
    let (yes, present) = (voters("yes"), voters("yes").union(voters("no")));
    let weights: Vec<u32> =
        case["weights"].as_object().unwrap().values().map(|weight| weight.as_u64().unwrap() as u32).collect();
    // The sealed tally of the large rosters takes minutes, so by default they use the open one.
    let sealed = weights.len() <= 5 || std::env::var_os("SEAL_ALL").is_some();
    let mut charter = setup::charter(&weights, if sealed { Tally::Sealed } else { Tally::Open });
    let rule = &mut charter.rules[0];
    rule.threshold = if case["threshold"] == "majority" {
        Threshold::Majority
    } else {
        Threshold::AtLeast(fraction(&case["threshold"]))
    };
    rule.quorum = Some(case["quorum"].as_u64().unwrap() as u8);
    rule.max_weight = fraction(&case["max_weight"]);
    let edge = |edge: &Value| Delegation {
        from: voter(&edge[0]),
        to: voter(&edge[1]),
        confidence: edge[2].as_u64().unwrap() as u32,
    };
    charter.delegations = case["delegation"].as_array().unwrap().iter().map(edge).collect();
    let expect = &case["expect"];

    let mut world = World::new(charter, seed);
    world.jitter = 3;
    let past = world.elect(present, yes);
    assert_eq!(past.verdict.statement.outcome.to_string(), expect["outcome"]);
    let weighing = world.charter.admit(&past.request).unwrap().delegate(past.counted);
    let counted =
        past.counted.iter().map(|voter| (setup::name(voter.index()), weighing.weights[voter.index()].into()));
    assert_eq!(Value::Object(counted.collect()), expect["weights"]);

    // With equal delays, all the ballots cross the frontier together, as the cases assume.
    world.jitter = 1;
    let id = world.ask_plainly(true);
    present
        .iter()
        .for_each(|voter| world.cast_after(Duration::from_secs(2), voter.index(), id, yes.contains(voter)));
    let asked = world.time;
    let past = world.finish(id, yes);
    let is_decisive = expect["early"] == "approved" || expect["early"] == "rejected";
    assert_eq!(past.early, is_decisive);
    assert_eq!(
        past.verdict.statement.outcome.to_string(),
        expect[if is_decisive { "early" } else { "outcome" }]
    );
    assert!(!is_decisive || world.time - asked < EMERGENCY_TIMEOUT);
    assert_eq!(past.counted, if past.verdict.statement.roll.is_some() { present } else { set([]) });
}

fn fraction(value: &Value) -> Fraction {
    let text = value.as_str().unwrap();
    let (numerator, denominator) = if let Some((numerator, denominator)) = text.split_once('/') {
        (numerator.into(), denominator.parse().unwrap())
    } else if let Some(percent) = text.strip_suffix('%') {
        (percent.into(), 100)
    } else {
        (
            text.replace('.', ""),
            10u64.pow(text.split_once('.').map_or(0, |(_, decimals)| decimals.len() as u32)),
        )
    };
    Fraction::new(numerator.parse().unwrap(), denominator).unwrap()
}
