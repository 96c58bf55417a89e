//! A ballot in a window that scrolls, and how much of it has been in that window.

use crate::ballot::{Ballot, Row, Rows};

pub(super) struct Page {
    ballot: Ballot,
    rows: Rows,
    width: usize,
    height: usize,
    top: usize,
    /// All rows before this one have been drawn. A jump over some does not count.
    seen: usize,
}

impl Page {
    pub(super) fn new(ballot: Ballot) -> Self {
        Self { ballot, rows: Rows::default(), width: 0, height: 0, top: 0, seen: 0 }
    }

    pub(super) fn title(&self) -> &str {
        self.ballot.title()
    }

    /// The rows to draw in a window of this size, which count as seen from now on.
    pub(super) fn show(&mut self, width: usize, height: usize) -> &[Row] {
        if width != self.width {
            (self.rows, self.width, self.top, self.seen) = (self.ballot.rows(width), width, 0, 0);
        }
        self.height = height;
        self.scroll(0);
        if self.top <= self.seen {
            self.seen = self.seen.max(self.bottom());
        }
        &self.rows.rows[self.top..self.bottom()]
    }

    pub(super) fn scroll(&mut self, lines: isize) {
        self.top =
            self.top.saturating_add_signed(lines).min(self.rows.rows.len().saturating_sub(self.height));
    }

    pub(super) fn turn(&mut self, pages: isize) {
        self.scroll(pages * self.height.saturating_sub(1).max(1).cast_signed());
    }

    pub(super) fn go_to_unseen(&mut self) {
        self.top = self.seen.saturating_sub(usize::from(self.height > 1));
    }

    /// Whether the command, the fields that bear on it and every warning have been drawn.
    pub(super) fn is_read(&self) -> bool {
        self.seen > 0 && self.seen >= self.rows.essential
    }

    /// How many rows of the attachments have not been drawn.
    pub(super) fn unseen(&self) -> usize {
        self.rows.with_attachments.saturating_sub(self.seen)
    }

    /// How many rows are above the window, and how many below.
    pub(super) fn hidden(&self) -> (usize, usize) {
        (self.top, self.rows.rows.len() - self.bottom())
    }

    fn bottom(&self) -> usize {
        self.rows.rows.len().min(self.top + self.height)
    }
}
