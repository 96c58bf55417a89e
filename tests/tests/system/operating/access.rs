//! What `privo grant` and `privo revoke` change, by the kernel's own word and by `getfacl`.

use privo_tests::*;

use super::as_root;

/// What the kernel lets `user` do, as `rwx`.
pub(super) fn rights(user: &str, path: &str) -> String {
    let script = "for it in r w x; do /usr/bin/test -$it \"$0\" && printf $it || printf %s -; done";
    User::named(user).run(&["sh", "-c", script, path]).success()
}

pub(super) fn target(path: &str) -> String {
    rights("privocracy-user", path)
}

/// Runs it as root, and returns the warnings.
#[track_caller]
pub(super) fn privo(arguments: &str) -> String {
    User::root().sh(&format!("cd /srv; privo {arguments}")).exits(0).stderr.clone()
}

fn lists() -> String {
    as_root("getfacl -Rp /srv")
}

#[test]
fn a_granted_file_takes_a_vote_and_a_revoked_one_is_as_before() {
    sandbox(|| {
        let (deployment, alice) = (Deployment::start(2, ANYTHING), User::add("alice"));
        let _voting = deployment.approve_all();
        write("/srv/secret", 0o600, "code\n");
        let before = lists();
        assert_eq!(as_root("privo grant -n /srv/secret"), "/srv/secret: privocracy-user would have rw-\n");
        assert_eq!(lists(), before);

        assert_eq!(as_root("cd /srv; privo grant secret 2>&1"), "/srv/secret: privocracy-user has rw-\n");
        assert!(as_root("privo grant /srv/secret").ends_with("rw- (as before)\n"));
        assert_eq!(
            alice.sh("privo-exec sh -c 'echo more >> /srv/secret; cat /srv/secret'").success(),
            "code\nmore\n"
        );
        assert_eq!(rights("alice", "/srv/secret"), "---");
        privo("grant --read-only secret");
        assert_eq!(target("/srv/secret"), "r--");
        assert_eq!(as_root("stat -c %a /srv/secret"), "640\n");

        assert_eq!(privo("revoke secret"), "");
        assert_eq!((target("/srv/secret").as_str(), lists()), ("---", before));
        let told =
            || syslog().iter().filter(|line| line.contains("ACL changed by root: /srv/secret")).count();
        wait_until("syslog", || told() == 3);
    });
}

#[test]
fn the_mask_lets_nothing_more_through_to_others() {
    sandbox(|| {
        let _ = [User::add("alice"), User::add("bob").in_group("staff")];
        as_root(
            "cd /srv; install -m 660 -g staff /dev/null file; setfacl -m u:alice:rw file; chmod 640 file",
        );
        let warnings = privo("grant file");
        assert!(warnings.contains("entry of alice is cut") && warnings.contains("the group staff is cut"));
        let all = || ["privocracy-user", "alice", "bob"].map(|user| rights(user, "/srv/file"));
        assert_eq!(all(), ["rw-", "r--", "r--"]);
        privo("revoke file");
        assert_eq!(all(), ["---", "r--", "r--"]);

        // With an empty mask, the kernel would pass over the entry that keeps alice out.
        as_root("cd /srv; setfacl --set u::rw,u:alice:-,u:privocracy-user:rw,g::-,o::r file");
        privo("revoke file");
        assert_eq!(all(), ["r--", "---", "---"]);
        as_root("cd /srv; setfacl --set u::rw,u:privocracy-user:-,g::r,o::r file");
        assert!(privo("revoke file").contains("keeps an entry of ---"));
        assert_eq!(target("/srv/file"), "---");
    });
}

#[test]
fn a_tree_is_granted_with_its_later_files_and_revoked() {
    sandbox(|| {
        as_root(
            "umask 77; cd /srv; mkdir -p app/sub app/mount outside; touch app/sub/file app/tool outside/file
             chmod u+x app/tool; mkfifo app/pipe; ln -s ../outside app/link; mount --bind outside app/mount",
        );
        let before = lists();
        privo("grant app");
        assert_eq!(["/srv/app", "/srv/app/tool"].map(target), ["rwx", "---"]);
        let warnings = privo("grant -R app");
        assert!(
            warnings.contains("/srv/app/mount: left as it is") && warnings.contains("/srv/app/pipe: left")
        );
        assert_eq!(
            ["/srv/app/sub/file", "/srv/app/tool", "/srv/app/pipe", "/srv/outside"].map(target),
            ["rw-", "rwx", "---", "---"]
        );
        privo("revoke -R app");
        assert_eq!(lists(), before);

        privo("grant -R --default --read-only app");
        as_root("cd /srv/app/sub; mkdir later; touch later/file");
        assert_eq!(["/srv/app/sub/later", "/srv/app/sub/later/file"].map(target), ["r-x", "r--"]);
        assert!(as_root("getfacl -p /srv/app/sub/later/file").contains("other::---"));
        assert!(privo("revoke -R app").contains("and 2 more: its default ACL stays"));
        assert!(!lists().contains("privocracy-user"));

        as_root("mkdir -m 755 /srv/open");
        assert!(privo("grant --default open").contains("the umask no longer applies"));
    });
}

#[test]
fn a_parent_that_cannot_be_crossed_is_named_with_its_mend() {
    sandbox(|| {
        User::add("deploy").in_group("staff");
        as_root(
            "cd /srv; mkdir -m 750 a; mkdir -m 700 'a/b c'; chgrp staff a; install -m 600 /dev/null 'a/b c/file'",
        );
        for (user, blocked) in [("privocracy-user", 2), ("deploy", 1)] {
            let warnings = privo(&format!("grant --user {user} 'a/b c/file'"));
            assert_eq!(
                (rights(user, "/srv/a/b c/file").as_str(), warnings.lines().count()),
                ("---", blocked)
            );
            warnings.lines().for_each(|warning| drop(as_root(warning.split('`').nth(1).unwrap())));
            assert_eq!([rights(user, "/srv/a/b c/file"), rights(user, "/srv/a/b c")], ["rw-", "--x"]);
        }
    });
}

#[test]
fn what_cannot_be_done_is_said_and_the_rest_is_done() {
    sandbox(|| {
        let (root, alice) = (User::root(), User::add("alice"));
        as_root(
            "cd /srv; mkdir plain; mount -t ramfs none plain; install -m 600 /dev/null file; cp file plain; ln -s loop loop",
        );
        let output = root.sh("cd /srv; privo grant plain/file missing loop file/x file");
        for words in
            ["no POSIX ACLs", "missing: No such file", "loop: Too many levels", "file/x: Not a directory"]
        {
            output.exits(1).fails_with(words);
        }
        assert_eq!(target("/srv/file"), "rw-");
        assert_eq!(privo("revoke plain/file"), "");
        alice.sh("privo revoke /srv/file").fails_with("run this as root");
        alice.sh("install -m 600 /dev/null own; privo grant own").success();
        root.sh("privo grant --traverse /srv/file").fails_with("not a directory");
        for (user, why) in
            [("root", "root can use"), ("privocracy-host", "without a vote"), ("nemo", "unknown user")]
        {
            root.run(&["privo", "grant", "--user", user, "/srv/file"]).fails_with(why);
        }
        as_root(&format!("mkdir -p /srv/{}", "d/".repeat(257)));
        root.sh("privo grant -R /srv/d").fails_with("256 directories deep");
        privo("grant -R d/d");
    });
}
