//! The installed man pages and completions, against what the programs print for `--help`.

use std::collections::BTreeSet;

use privo_tests::{User, sandbox};

use crate::install::make;

/// Each command as typed, and its help.
fn commands() -> Vec<(String, String)> {
    let mut waiting = ["privo", "privo-exec", "privo-hostd", "privo-voterd"].map(String::from).to_vec();
    let mut found = Vec::new();
    while let Some(command) = waiting.pop() {
        let help = User::root().sh(&format!("{command} --help")).success();
        let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
        let names = listed.map_while(|line| line.split_whitespace().next()).filter(|name| *name != "help");
        waiting.extend(names.map(|name| format!("{command} {name}")));
        found.push((command, help));
    }
    assert!(found.iter().any(|(command, _)| command == "privo charter simulate"));
    found
}

/// As groff sets it, which must have nothing to warn of.
fn render(pattern: &str) -> String {
    let groff = "groff -man -ww -Tutf8 -P-cbou -rLL=2000n";
    let output = User::root().sh(&format!("set -o pipefail; zcat /usr/share/man/{pattern}.gz | {groff}"));
    assert_eq!(output.stderr, "", "{pattern}");
    squeeze(&output.success())
}

fn squeeze(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn long_flags(help: &str) -> BTreeSet<String> {
    let terms = help.lines().map(str::trim).filter(|line| line.starts_with('-'));
    let flags = terms.filter_map(|term| term.split([' ', '=']).find(|word| word.starts_with("--")));
    flags.map(String::from).collect()
}

#[test]
fn each_command_has_a_man_page_with_every_line_of_its_help() {
    sandbox(|| {
        make(&User::root(), "install").success();
        for (command, help) in commands() {
            let name = command.replace(' ', "-");
            let page = render(&format!("man[18]/{name}.[18]"));
            let mut heading = "";
            for line in help.lines().map(squeeze).collect::<Vec<_>>().iter().filter(|line| !line.is_empty()) {
                let expected = match line.split_once(' ') {
                    None if line.ends_with(':') => {
                        heading = line;
                        continue;
                    }
                    Some(("help", _)) if heading == "Commands:" => continue,
                    Some((word, text)) if heading == "Commands:" => format!("{name}-{word}(1) {text}"),
                    Some(("Usage:" | "usage:", usage)) => usage.into(),
                    _ => line.clone(),
                };
                assert!(page.contains(&expected), "{name} lacks `{expected}`:\n{page}");
            }
        }
        assert!(render("man8/pam_privocracy.8").contains("account requisite pam_privocracy.so"));
        assert!(render("man7/privocracy.7").contains("privo-exec --reason 'first vote' cat /srv/secret.txt"));
    });
}

#[test]
fn the_charters_man_page_has_every_key() {
    sandbox(|| {
        let rules = "[[rule]]\nusers = ['*']\nweights = { v1 = 2 }\nquorum = 2\n\
                     [[rule]]\nusers = ['*']\nservices = ['sudo']\n[[delegation]]\nfrom = 'v1'\nto = 'v2'\n";
        let _deployment = privo_tests::Deployment::new(2, rules);
        make(&User::root(), "install").success();
        let page = render("man5/privocracy-charter.5");
        let words: BTreeSet<_> = page.split([' ', ',']).collect();
        let charter = User::root().run(&["privo", "charter", "show"]).success();
        let keys: BTreeSet<_> = charter.lines().filter_map(|line| Some(line.split_once(" = ")?.0)).collect();
        assert!(keys.contains("audit_window"), "{charter}");
        assert_eq!(keys.difference(&words).collect::<Vec<_>>(), [&""; 0]);
    });
}

/// What bash would offer at the end of each line.
const BASH: &str = r#"
. /usr/share/bash-completion/bash_completion
for COMP_LINE; do
    read -ra COMP_WORDS <<<"$COMP_LINE"
    COMP_POINT=${#COMP_LINE} COMP_CWORD=$((${#COMP_WORDS[@]} - 1)) COMPREPLY=()
    __load_completion "$COMP_WORDS"
    function=$(complete -p "$COMP_WORDS" | sed 's/.*-F \([^ ]*\).*/\1/')
    $function "$COMP_WORDS" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}" 2>/dev/null
    echo "${COMPREPLY[*]}"
done"#;
const FISH: &str = "for line in $argv; echo (complete -C $line | cut -f1); end";

#[test]
fn the_shells_complete_commands_flags_and_what_follows_privo_exec() {
    sandbox(|| {
        make(&User::root(), "install").success();
        let alice = User::add("alice");
        let examples = [
            ("privo charter sim", "simulate"),
            ("privo-exec --revi", "--review-stdin"),
            ("privo-exec -u ali", "alice"),
            ("privo-exec -u root --reason why sha256s", "sha256sum"),
            ("privo-exec -n privo hist", "history"),
        ];
        let flags =
            commands().into_iter().map(|(command, help)| (format!("{command} --"), long_flags(&help)));
        let cases: Vec<_> =
            flags.chain(examples.map(|(line, word)| (line.into(), [word.into()].into()))).collect();
        let lines: Vec<&str> = cases.iter().map(|(line, _)| line.as_str()).collect();
        for shell in [["bash", "-c", BASH, "bash"], ["fish", "-c", FISH, "--"]] {
            let offers = alice.run(&[&shell[..], &lines].concat()).success();
            assert_eq!(offers.lines().count(), cases.len());
            for ((line, expected), offer) in cases.iter().zip(offers.lines()) {
                let offer: BTreeSet<_> = offer.split_whitespace().map(String::from).collect();
                assert_eq!(&offer, expected, "{} after `{line}`", shell[0]);
            }
        }

        // zsh completes only at a terminal. Ctrl-X writes the line out and clears it.
        let startup = "autoload -U compinit; compinit -D; PS1='ready> '\n\
                       show() { print -r \"<$BUFFER>\"; BUFFER= }; zle -N show; bindkey -e; bindkey -rp ^X; bindkey ^X show";
        alice.write(".zshrc", 0o644, startup);
        let mut zsh = alice.pty(&["zsh", "-d"]);
        zsh.expect("ready> ");
        for (line, word) in examples {
            zsh.send(format!("{line}\t\x18"));
            zsh.expect(&format!("<{} {word} >", line.rsplit_once(' ').unwrap().0));
        }
    });
}
