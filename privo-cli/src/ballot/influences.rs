//! The requester's holds on a command, besides its words and its input.

use privo_core::request::Influence;
use privo_core::text;

use super::{Attachment, Ballot, Order, word};
use crate::output;

pub(super) const WHO: &str = "The requester or another account";

impl Ballot {
    /// Warnings follow the command, so none of these holds text that a requester could make long.
    pub(super) fn influences(&mut self, influences: &[Influence]) {
        let (mut files, mut warnings) = (Vec::new(), std::collections::BTreeSet::new());
        for influence in influences {
            match influence {
                Influence::File(path) => files.push(text::word(path)),
                Influence::Directory => {
                    warnings.insert(format!("{WHO} can write the directory: no file in it is pinned."));
                }
                Influence::Variable(name, value) => {
                    self.field("Keeps", format!("{}={}", text::word(name), text::word(value)));
                    warnings.insert(
                        "It keeps variables of the requester's that can name a display, a file or code."
                            .into(),
                    );
                }
                Influence::Umask(mask) => self.field("Umask", format!("{mask:04o}")),
                Influence::Limit(name, value) => {
                    self.field("Limit", format!("{} {value}", word(name)));
                    warnings.insert("It runs under a low limit, which can make it fail half-way.".into());
                }
            }
        }
        if !files.is_empty() {
            let count = output::count(files.len(), "file");
            warnings.insert(format!("{WHO} can write {count} that the command names, listed above."));
            match self.order {
                Order::CommandFirst => self.field("Unpinned", files.join(" ")),
                Order::AttachmentsFirst => self
                    .attachments
                    .push(Attachment { title: "Files that are not pinned".into(), lines: files }),
            }
        }
        self.warnings.extend(warnings);
    }
}
