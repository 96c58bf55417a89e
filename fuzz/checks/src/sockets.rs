//! The daemons' Unix sockets. An input is read as a call and as a reply on each of the two.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::sync::LazyLock;

use privo_core::charter::{Amendment, Charter, Refusal, Scope};
use privo_core::codec::Format;
use privo_core::layout::HOST_ACCOUNT;
use privo_core::local::{Reach, Status, VoterStatus, host, voter};
use privo_core::log::{Entry, Event, Filter, Prefix, Summary};
use privo_core::request::{Action, Edit, EditStep, MAX_REASON, Pam, Request, Stdin, Target};
use privo_core::verdict::{Count, Disclosure, Opened, Outcome, Statement, Verdict, Verified};
use privo_core::{Digest, VoterSet, text};
use privo_gate::socket;

use crate::cast::{self, HOST, VOTERS};
use crate::properties::{assert_printable, decode, is_certified};

const RULES: &str = "[[rule]]\nusers = ['%ops']\nrun_as = ['root']\nstdin = 'reviewed'\nemergency = false
    commands = ['/bin/systemctl restart *', 'sudoedit /etc/nginx/*.conf']
    [[rule]]\nusers = ['alice']\nservices = ['sudo']\nrequire_reason = true
    [[rule]]\nusers = ['*']\nrun_as = ['*']\nsetenv = true\nrequester_votes = false
    [governance]\nusers = ['alice']";
/// What any socket's buffer takes without a reader.
const UNREAD: usize = 2048;

static CHARTER: LazyLock<Charter> = LazyLock::new(|| cast::charter(VOTERS, RULES));
/// The request that a helper waits on. The voters sign only its rejection.
static ASKED: LazyLock<Request> =
    LazyLock::new(|| cast::request(&CHARTER, "alice", "why", cast::run(Stdin::Empty)));

pub fn check(input: &[u8]) {
    match decode(input) {
        Some(host::Call::Ask(request)) => check_request(&request),
        Some(host::Call::Audit { prefix, .. } | host::Call::Show { prefix }) => check_prefix(&prefix),
        Some(host::Call::Amend { charter, .. }) => assert_eq!(charter.validate(), Ok(())),
        _ => {}
    }
    let reply = decode(input).inspect(|reply| check_framing(input, reply));
    match reply {
        Some(host::Reply::Verdict(verdict)) => check_verdict(&verdict),
        Some(host::Reply::Disclosure(disclosure)) => check_disclosure(&disclosure),
        Some(host::Reply::Asked(request)) => check_request(&request),
        Some(host::Reply::Amended(amendment)) => check_amendment(&amendment),
        Some(host::Reply::Amendments(amendments)) => amendments.iter().for_each(check_amendment),
        Some(host::Reply::Refused(why)) => assert_printable(&why.to_string()),
        Some(host::Reply::Entries(entries)) => {
            let summary = Summary::of(&entries);
            assert!(summary.is_none_or(|it| !it.started || it.outcome == Some(Outcome::Approved.into())));
        }
        _ => {}
    }
    match decode(input) {
        Some(voter::Call::History { prefix } | voter::Call::Audit { prefix, .. }) => check_prefix(&prefix),
        Some(voter::Call::Amend { charter, .. }) => assert_eq!(charter.validate(), Ok(())),
        _ => {}
    }
    match decode(input) {
        Some(voter::Reply::Verdict(verdict)) => check_verdict(&verdict),
        Some(voter::Reply::Pending(pending)) => check_request(&pending.request),
        Some(voter::Reply::Amended(amendment)) => check_amendment(&amendment),
        _ => {}
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (id, prefix, reason) = (ASKED.id(), || "3fa9".to_owned(), || "why".to_owned());
    let count = Some(Count { yes: 1, counted: 4 });
    let statement = Statement { request: id, outcome: Outcome::Rejected, count, roll: Some(id) };
    let verdict = Verdict { certificate: cast::certify(&statement.digest(), &CHARTER), statement };
    let opened = Opened {
        audit: id,
        counted: CHARTER.sizes().voters().collect(),
        yes: VoterSet::default(),
        early: false,
    };
    let disclosure = Disclosure { certificate: cast::certify(&opened.digest(), &CHARTER), opened };
    let entries =
        [Event::Request(Box::new(ASKED.clone())), Event::Verdict(verdict.clone()), Event::Start(id)]
            .map(|event| Entry::after(None, "web1", cast::TIME, event).sign(&cast::key(HOST)));
    let page = host::Page { summaries: Summary::of(&entries[..2]).into_iter().collect(), next: Some(1) };
    let pending = voter::Pending {
        request: ASKED.clone(),
        rule: "a".into(),
        timeout_in: 1,
        expiry_in: 2,
        exposure: None,
    };
    let past = voter::Past {
        request: ASKED.clone(),
        verdict: verdict.clone(),
        counted: VoterSet::default(),
        early: true,
    };

    let asks = actions(&verdict).map(|action| cast::request(&CHARTER, "alice", "why", action));
    let mut seeds: Vec<_> = asks.map(|request| host::Call::Ask(Box::new(request)).encode()).into();
    seeds.extend([
        host::Call::Exit(id, host::Exit::Signal(9)).encode(),
        host::Call::Audit { prefix: prefix(), reason: reason() }.encode(),
        host::Call::Log { filter: Filter { user: Some("a".into()), ..Filter::default() }, after: 1 }.encode(),
        host::Reply::Refused(Refusal::NoRule).encode(),
        host::Reply::Verdict(verdict.clone()).encode(),
        host::Reply::Status(status()).encode(),
        host::Reply::Disclosure(disclosure).encode(),
        host::Reply::Page(page).encode(),
        host::Reply::Entries(entries.into()).encode(),
        host::Reply::Amendments(vec![cast::amend(&CHARTER, successor())]).encode(),
        voter::Call::Cast { id, vote: voter::Vote::Yes, warned: false }.encode(),
        voter::Call::History { prefix: prefix() }.encode(),
        voter::Call::Amend { charter: Box::new(successor()), reason: reason() }.encode(),
        voter::Reply::Pending(Box::new(pending)).encode(),
        voter::Reply::Past(Box::new(past)).encode(),
        voter::Reply::Verdict(verdict).encode(),
        voter::Reply::Amended(Box::new(cast::amend(&CHARTER, successor()))).encode(),
    ]);
    seeds
}

/// The only charter that the voters certify.
fn successor() -> Charter {
    cast::charter(2, "").after(&CHARTER)
}

fn actions(verdict: &Verdict) -> [Action; 6] {
    let step = EditStep::Write { before: None, after: [1; 32], diff: "+a\n".into() };
    let target = Target { user: "root".into(), group: Some("adm".into()) };
    let pam = Pam {
        service: "sudo".into(),
        program: "/usr/bin/sudo".into(),
        arguments: vec!["it's \u{202e}é".into()],
        directory: "/".into(),
        account: "alice".into(),
        remote: None,
    };
    let mut as_root = cast::run(Stdin::Reviewed("input".into()));
    if let Action::Run(run) = &mut as_root {
        run.target = target.clone();
    }
    [
        cast::run(Stdin::Terminal),
        as_root,
        Action::Edit(Edit { target, path: "/etc/nginx/a.conf".into(), directory: "/".into(), step }),
        Action::Pam(pam),
        cast::audit(&ASKED, verdict),
        Action::Amend(Box::new(successor())),
    ]
}

fn status() -> Status {
    let reach = Reach::Unreachable("timed out".into());
    let voters = vec![VoterStatus { name: "v0".into(), reach, faults: Vec::new(), clock_ahead: Some(-1) }];
    Status {
        name: "web1".into(),
        charter: CHARTER.fingerprint(),
        voters,
        needed: 3,
        keygen_waits_for: Vec::new(),
        open_elections: 1,
        passed: Vec::new(),
    }
}

/// A request is safe to show, and gets a vote only as [`RULES`] say.
fn check_request(request: &Request) {
    let command = request.command();
    assert_printable(&text::command(&command));
    assert_printable(&text::prose(request.reason.as_bytes()));
    if CHARTER.admit(request).is_err() {
        return;
    }
    assert!(request.charter == ASKED.charter && request.reason.len() <= MAX_REASON);
    match &request.action {
        Action::Audit(audit) => assert_eq!(Request::decode(&audit.subject).as_ref(), Ok(&*ASKED)),
        Action::Amend(next) => assert_eq!((next.number, next.parent), (1, Some(ASKED.charter))),
        Action::Pam(pam) => {
            assert!(request.user == "alice" && pam.service == "sudo" && !request.reason.is_empty())
        }
        Action::Run(_) | Action::Edit(_) => {}
    }
    let Some(Target { user, .. }) = request.target() else { return };
    assert!(matches!(CHARTER.rule_for(request).map(|rule| &rule.scope), Some(Scope::Commands { .. })));
    assert_ne!(user, HOST_ACCOUNT);
    if user == "root" {
        let is_listed = match command.iter().map(|word| &**word).collect::<Vec<_>>()[..] {
            [b"/bin/systemctl" | b"/usr/bin/systemctl", b"restart", _] => true,
            [b"sudoedit", path] => path
                .strip_prefix(b"/etc/nginx/")
                .is_some_and(|name| name.ends_with(b".conf") && !name.contains(&b'/')),
            _ => false,
        };
        assert!(is_listed && request.groups.contains(&"ops".into()) && !request.emergency, "{request:?}");
    }
}

/// No reply of a daemon's turns a rejection into permission.
fn check_verdict(verdict: &Verdict) {
    match verdict.verify(ASKED.clone(), &CHARTER) {
        Ok(verified) => {
            assert!(matches!(verified, Verified::Denied(Outcome::Rejected)));
            assert!(is_certified(&verdict.certificate, &verdict.statement.digest(), &CHARTER));
        }
        Err(why) => assert_printable(&why.to_string()),
    }
}

fn check_amendment(amendment: &Amendment) {
    assert!(amendment.verify(&CHARTER).is_err() || amendment.charter == successor());
}

fn check_disclosure(disclosure: &Disclosure) {
    if let Ok(opened) = disclosure.verify(ASKED.id(), &CHARTER) {
        assert!(opened.yes.is_empty() && is_certified(&disclosure.certificate, &opened.digest(), &CHARTER));
    }
}

/// The daemons look up the ids in a range, which must be those that start so.
fn check_prefix(prefix: &str) {
    let range = Digest::range(prefix);
    if let Ok(parsed) = prefix.parse::<Prefix>() {
        assert_eq!(Some(parsed.bounds()), range);
    }
    if let Some((first, last)) = range {
        let starts_so = |id: Digest| id.to_string().starts_with(&prefix.to_ascii_lowercase());
        assert!(first <= last && starts_so(first) && starts_so(last));
    }
}

/// On a real socket, a frame gives its message and takes nothing of the next frame.
fn check_framing(body: &[u8], reply: &host::Reply) {
    if body.len() > UNREAD {
        return;
    }
    let (mut ours, theirs) = UnixStream::pair().expect("a pair of sockets");
    let frame = [&(body.len() as u32).to_be_bytes(), body].concat();
    ours.write_all(&frame).and_then(|()| socket::send(&ours, reply)).expect("the socket has room");
    ours.write_all(&frame[..frame.len() - 1]).expect("the socket has room");
    drop(ours);
    let mut replies = std::iter::from_fn(|| socket::receive::<host::Reply>(&theirs).ok());
    assert_eq!([replies.next().as_ref(), replies.next().as_ref()], [Some(reply); 2]);
    assert_eq!(replies.next(), None, "a frame that was cut short was read");
}
