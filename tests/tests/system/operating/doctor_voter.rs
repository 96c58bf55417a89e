//! What `privo doctor` finds on a voter's machine.

use privo_tests::*;

use super::{Doctor, ITS_COMMAND, as_root, healthy};

#[test]
fn a_voter_is_led_through_its_set_up() {
    sandbox(|| {
        as_root("rm /usr/bin/privo-exec");
        let alice = User::add("alice");
        let doctor = Doctor::of(&alice);
        doctor.finds("failed permissions: there is no voter in /home/alice/.local/state/privocracy");
        alice.sh("privo init voter alice").success();
        assert_eq!(doctor.problems(), ["failed charter: this voter has joined no charter"]);

        alice.sh("privo --dir $'odd \\e[2J\\'; x' init voter odd; chmod 755 odd*").success();
        let odd = Doctor { user: alice.clone(), arguments: vec!["--dir=odd \x1b[2J'; x".into()] };
        assert!(!odd.command().run().stdout.contains('\x1b'));
        alice.sh(odd.finds("failed permissions")["command"].as_str().unwrap()).success();
        odd.finds("ok permissions");
    });
}

#[test]
fn the_files_of_a_voter() {
    sandbox(|| {
        let deployment = healthy(ANYTHING);
        let (v1, dir) = (&deployment.voters[0], "/home/v1/.local/state/privocracy");
        let doctor = Doctor::of_voter(v1);
        doctor.comes_to_be_content();
        doctor.mends(&[
            (&format!("chmod 750 {dir}"), &format!("failed permissions: {dir} has mode 750"), ITS_COMMAND),
            (
                &format!("setfacl -m u:v2:r {dir}/key"),
                &format!("failed permissions: {dir}/key has mode 640"),
                ITS_COMMAND,
            ),
            ("chmod 777 /home/v1", "warning permissions: other accounts can write /home/v1,", ITS_COMMAND),
            (&format!("mv {dir}/key /srv"), "failed charter: there is no key", &format!("mv /srv/key {dir}")),
        ]);
        as_root(&format!("chown root {dir}/voter.db"));
        let finding = doctor.finds(&format!("failed permissions: {dir}/voter.db belongs to root"));
        as_root(finding["advice"].as_str().unwrap().split('`').nth(1).unwrap());
        assert_eq!(doctor.problems(), [""; 0]);

        let mut roles: Vec<_> = Doctor::of(&v1.user).findings().iter().map(|it| it["role"].clone()).collect();
        roles.dedup();
        assert_eq!(roles, ["host", "voter"]);
        Doctor { user: User::root(), ..doctor }
            .finds(&format!("failed permissions: {dir} belongs to another"));
    });
}
