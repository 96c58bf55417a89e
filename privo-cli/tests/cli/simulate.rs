use serde_json::{Value, json};

use crate::{fails, json, members, on_charter, stdout};

#[test]
fn every_recorded_decision_holds() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("../../../tests/data/decisions.json")).unwrap();
    assert_eq!(cases.len(), 200);
    for case in cases {
        let weights: Vec<_> =
            case["weights"].as_object().unwrap().values().map(|weight| weight.as_u64().unwrap()).collect();
        let mut text = members(&weights) + "[[rule]]\nusers = ['*']\n";
        for key in ["threshold", "quorum", "max_weight"] {
            text += &format!("{key} = {}\n", case[key]);
        }
        for edge in case["delegation"].as_array().unwrap() {
            text +=
                &format!("[[delegation]]\nfrom = {}\nto = {}\nconfidence = {}\n", edge[0], edge[1], edge[2]);
        }
        let list = |key| serde_json::from_value::<Vec<String>>(Value::clone(&case[key])).unwrap().join(",");
        let result =
            json(on_charter("simulate", &text, &["--json", "--yes", &list("yes"), "--no", &list("no")]));
        for field in ["outcome", "weights", "early"] {
            assert_eq!(result[0][field], case["expect"][field], "{field} of {case}");
        }
    }
}

#[test]
fn a_rule_and_a_requester_can_be_named() {
    let text = members(&[1; 4])
        + "[[rule]]\nusers = ['a']\n[[rule]]\nname = 'own'\nusers = ['*']\nrequester_votes = false\nmax_weight = 1
        [[delegation]]\nfrom = 'v04'\nto = 'v02'\n[[delegation]]\nfrom = 'v01'\nto = 'v03'";
    let simulate = |arguments: &str| on_charter("simulate", &text, &arguments.split(' ').collect::<Vec<_>>());
    assert!(stdout(simulate("--yes v02 --no v03")).contains("no-quorum (2 ballots, and the quorum is 3)"));
    let result = json(simulate("--json --rule own --requester v01 --yes v02 --no v03")).remove(0);
    assert_eq!(result["outcome"], "approved");
    assert_eq!(result["weights"], json!({"v02": 2, "v03": 1}));
    assert_eq!(result["delegated"], json!({"v04": "v02"}));

    fails(simulate("--rule own --requester v01 --yes v01"), "no ballot on their own request");
    fails(simulate("--yes v01 --no v01"), "both");
    fails(simulate("--yes v9"), "the voters are v01, v02, v03, v04");
    fails(simulate("--rule other"), "the rules are: default own");
}
