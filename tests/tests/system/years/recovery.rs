//! `privo recover`.

use std::fs;

use privo_tests::*;

use super::*;

const NEW: &str = "/srv/recovered.toml";

#[test]
fn root_founds_a_new_charter_and_the_log_goes_on_and_shows_it() {
    sandbox(|| {
        let (deployment, root, alice) = (Deployment::start(4, ANYTHING), User::root(), User::add("alice"));
        deployment.amend(|text| text + &rule("one"));
        run_one(&deployment);
        deployment.voters.iter().for_each(|voter| drop(voter.daemon.stop()));
        let founding = deployment.charter.to_str().unwrap();
        let text = fs::read_to_string(founding).unwrap();
        let (start, end) = (text.find("[[voter]]\nname = \"v3\"").unwrap(), text.find("[[host]]").unwrap());
        let two = format!("{}{}", &text[..start], &text[end..]);

        write(NEW, 0o644, two.replace(HOST, "web2"));
        root.run(&["privo", "recover", NEW]).fails_with("with this host's name");
        root.run(&["privo", "recover", founding]).fails_with("needs a new one");
        write(NEW, 0o644, &two);
        alice.run(&["privo", "recover", NEW]).fails_with("only root");
        assert_eq!(count("recovered"), 0);

        let fingerprint = root.run(&["privo", "recover", NEW]).success().lines().last().unwrap().to_owned();
        assert_eq!(count("recovered"), 1);
        expect_syslog(ALERT, &format!("root founds the charter {fingerprint}"));
        for voter in &deployment.voters[..2] {
            voter.user.run(&["privo", "join", "voter", NEW, "--recover"]).success();
            voter.daemon.start();
        }
        deployment.wait_ready();
        run_one(&deployment);
        assert!(verify(&[]).success().contains("BREAK IN TRUST at entry"));

        let export = root.run(&["privo", "log", "export"]).success();
        let offline = |more: &[&str]| {
            alice
                .command("privo")
                .args(["log", "verify", "-", "--json", "--charter", founding])
                .args(more)
                .feed(&export)
        };
        offline(&[]).fails_with("it joins another charter");
        assert_eq!(offline(&["--charter", NEW]).json()[0]["recoveries"][0]["charter"], fingerprint);

        // With no daemon, the command writes the entry itself.
        deployment.host.stop().success();
        write(NEW, 0o644, two + &rule("again"));
        root.run(&["privo", "recover", NEW]).success();
        assert_eq!(verify(&["--json", "--offline"]).json()[0]["recoveries"].as_array().unwrap().len(), 2);
    });
}
