//! Asking the voters what they remember of this host's log, while no daemon runs to do it.

use std::collections::BTreeMap;
use std::time::Duration;

use privo_core::charter::Charter;
use privo_core::codec::Format;
use privo_core::log::Memory;
use privo_core::relay::{ToHost, ToVoter};
use privo_net::{Event, Mesh};
use tokio::time::timeout;

use crate::StartError;
use crate::host::peers;

/// The voters of `charter` that answer within `patience`, by name. It needs the host's key.
pub fn recall(charter: &Charter, patience: Duration) -> Result<Vec<(String, Option<Memory>)>, StartError> {
    let key = crate::start::read_key()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let answers = runtime.block_on(async {
        let (mesh, mut events) = Mesh::start(&key, None, peers(charter))?;
        let mut answers = BTreeMap::new();
        let gather = async {
            while answers.len() < charter.voters.len() {
                match events.recv().await? {
                    Event::Up(voter) => mesh.send(&voter, ToVoter::Head(None).encode()),
                    Event::Frame(voter, frame) => {
                        if let Ok(ToHost::Remembers(memory)) = ToHost::decode(&frame) {
                            let name = charter.voters[charter.voter_with(&voter)?.index()].name.clone();
                            answers.insert(name, memory.map(|memory| *memory));
                        }
                    }
                    Event::Down(_) => {}
                }
            }
            Some(())
        };
        let _ = timeout(patience, gather).await;
        mesh.shutdown().await;
        Ok(answers.into_iter().collect())
    });
    runtime.shutdown_background();
    answers
}
