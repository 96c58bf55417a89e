//! Asking the voters what they remember of this host's log, while no daemon runs to do it.

use std::collections::BTreeMap;
use std::time::Duration;

use privo_core::PublicKey;
use privo_core::charter::Charter;
use privo_core::codec::Format;
use privo_core::log::{Challenge, Testimony};
use privo_core::relay::{ToHost, ToVoter};
use privo_net::{Event, Mesh};
use tokio::time::timeout;

use crate::StartError;
use crate::host::peers;

const STEP: Duration = Duration::from_millis(100);

/// Gathers the answers of the voters of `charter`, unchecked, until `is_done`, which is asked at
/// least ten times a second. It needs the host's key.
pub fn recall(
    charter: &Charter,
    challenge: &Challenge,
    is_done: impl Fn(&BTreeMap<PublicKey, Testimony>) -> bool,
) -> Result<BTreeMap<PublicKey, Testimony>, StartError> {
    let key = crate::start::read_key()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let answers = runtime.block_on(async {
        let (mesh, mut events) = Mesh::start(&key, None, peers(charter))?;
        let mut answers = BTreeMap::new();
        while !is_done(&answers) {
            match timeout(STEP, events.recv()).await {
                Ok(Some(Event::Up(voter))) => mesh.send(&voter, ToVoter::Testify(challenge.clone()).encode()),
                Ok(Some(Event::Frame(voter, frame))) => {
                    if let Ok(ToHost::Testimony(testimony)) = ToHost::decode(&frame) {
                        answers.insert(voter, *testimony);
                    }
                }
                Ok(Some(Event::Down(_))) | Err(_) => {}
                Ok(None) => break,
            }
        }
        mesh.shutdown().await;
        Ok(answers)
    });
    runtime.shutdown_background();
    answers
}
