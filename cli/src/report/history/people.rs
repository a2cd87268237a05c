//! The answer of `history`, for people.

use std::io::{self, Write};

use tenet_schedule::{Assessment, Consistency, Cycle, ForbiddenCycle, History, Judgement, Theorem};

use super::{Class, Short};
use crate::report::style::{BAD, FAINT, GOOD, STRONG, WARNING};
use crate::wording::{Printable, counted};

struct Page<'a, W> {
    out: W,
    history: &'a History,
    judgement: &'a Judgement,
    limit: usize,
}

pub fn judgement(
    out: &mut impl Write,
    history: &History,
    judgement: &Judgement,
    required: &[Class],
    limit: usize,
) -> io::Result<()> {
    let mut page = Page {
        out,
        history,
        judgement,
        limit,
    };
    page.summary()?;
    for (class, title) in [
        (Class::Serializable, "serializable"),
        (Class::TwoLevel, "two-level serializable"),
        (Class::ViewBased, "view-based"),
        (Class::Priority, "priority serializable"),
    ] {
        let (style, answer) = match class.holds(judgement) {
            Some(true) => (GOOD, "yes"),
            Some(false) => (BAD, "no"),
            None => (WARNING, "unknown"),
        };
        let out = &mut page.out;
        write!(out, "{STRONG}{title:24}{STRONG:#}{style}{answer}{style:#}")?;
        if required.contains(&class) && answer != "yes" {
            write!(out, "  {BAD}<- required{BAD:#}")?;
        }
        writeln!(out)?;
        page.evidence(class)?;
    }
    page.forbidden()
}

impl<W: Write> Page<'_, W> {
    fn summary(&mut self) -> io::Result<()> {
        let history = self.history;
        let committed = history.transactions().filter(|it| history.commits(*it));
        let (all, committed) = (history.transactions().len(), committed.count());
        let global = self.judgement.views.len();
        writeln!(
            self.out,
            "{}: {global} global, {} local, {} aborted.\n",
            counted(all as u64, "transaction"),
            committed - global,
            all - committed
        )
    }

    fn evidence(&mut self, class: Class) -> io::Result<()> {
        let judgement = self.judgement;
        match class {
            Class::Serializable => self.cycle("cycle", judgement.cycle.as_ref()),
            Class::TwoLevel => {
                for (site, cycle) in &judgement.site_cycles {
                    let site = Printable(&self.history.plan().sites[site.index()]);
                    self.cycle(&format!("cycle at {site}"), Some(cycle))?;
                }
                let cycle = judgement.global_cycle.as_ref();
                self.cycle("cycle of global transactions", cycle)
            }
            Class::ViewBased => self.views(),
            Class::Priority => {
                if !judgement.site_cycles.is_empty() {
                    writeln!(self.out, "  a site is not serializable")?;
                }
                let cycle = judgement.write_read_cycle.as_ref();
                self.cycle("cycle of write-read conflicts", cycle)
            }
        }
    }

    fn cycle(&mut self, title: &str, cycle: Option<&Cycle>) -> io::Result<()> {
        let Some(cycle) = cycle else {
            return Ok(());
        };
        let history = self.history;
        let name =
            |at: usize| Printable(history.transaction_name(history.events()[at].transaction));
        let edges = &cycle.edges[..cycle.edges.len().min(self.limit)];
        write!(self.out, "  {title}: ")?;
        (edges.iter()).try_for_each(|edge| write!(self.out, "{} → ", name(edge.from)))?;
        let cut = if edges.len() < cycle.edges.len() {
            "… → "
        } else {
            ""
        };
        let doubt = if cycle.shortest {
            ""
        } else {
            " (there may be a shorter one)"
        };
        writeln!(self.out, "{cut}{}{doubt}", name(cycle.edges[0].from))?;
        for edge in edges {
            let (from, to) = (self.event(edge.from), self.event(edge.to));
            writeln!(self.out, "    {from} before {to}")?;
        }
        self.more(cycle.edges.len(), "more edge")
    }

    fn forbidden(&mut self) -> io::Result<()> {
        let (history, cycles) = (self.history, &self.judgement.forbidden);
        if history.plan().forbids.is_empty() {
            return Ok(());
        }
        let (style, answer) = match cycles.len() {
            0 => (GOOD, "none".to_owned()),
            count => (BAD, count.to_string()),
        };
        let title = "forbidden cycles";
        writeln!(
            self.out,
            "{STRONG}{title:24}{STRONG:#}{style}{answer}{style:#}"
        )?;
        for ForbiddenCycle { name, links, .. } in cycles {
            let sagas = links.iter().take(self.limit);
            let mut sagas =
                Vec::from_iter(sagas.map(|it| history.transaction_name(it.transaction)));
            sagas.extend((links.len() > self.limit).then_some("…"));
            sagas.push(history.transaction_name(links[0].transaction));
            writeln!(
                self.out,
                "  {}: {}",
                Printable(name),
                Printable(&sagas.join(" ← "))
            )?;
            for (link, next) in links
                .iter()
                .zip(links.iter().cycle().skip(1))
                .take(self.limit)
            {
                let (later, earlier) = (self.event(link.last), self.event(next.first));
                writeln!(self.out, "    {later} after {earlier}")?;
            }
            self.more(links.len(), "more element")?;
        }
        Ok(())
    }

    fn views(&mut self) -> io::Result<()> {
        let judgement = self.judgement;
        if !judgement.is_two_level() {
            writeln!(self.out, "  it is not two-level serializable")?;
        }
        for position in judgement.trespasses.iter().take(self.limit) {
            let event = self.event(*position);
            writeln!(
                self.out,
                "  {event} is a local transaction's, on global data"
            )?;
        }
        self.more(judgement.trespasses.len(), "more such event")?;
        let with = |sound| (judgement.views.iter()).filter(move |(_, view)| view.sound == sound);
        let faulty = with(Some(false)).chain(with(None));
        for (transaction, view) in faulty.clone().take(self.limit) {
            let name = Printable(self.history.transaction_name(*transaction));
            for fault in self.faults(view) {
                writeln!(self.out, "  the view of {name} {fault}")?;
            }
        }
        self.more(faulty.count(), "more view")
    }

    fn faults(&self, view: &Assessment) -> Vec<String> {
        let mut faults = Vec::new();
        match &view.consistency {
            Consistency::Inconsistent(reason) => faults.push(format!("is inconsistent: {reason}")),
            Consistency::Unknown if view.sound.is_none() => faults.push(
                "cannot be decided: it lacks values, or data for a rule that is not linear".into(),
            ),
            _ => {}
        }
        let theorem = self.judgement.theorem;
        for (missing, counts, how) in [
            (&view.missing_globally, theorem != Theorem::Five, "globally"),
            (
                &view.missing_at_sites,
                theorem == Theorem::Three,
                "at its sites",
            ),
        ] {
            if counts && !missing.is_empty() {
                let shown = missing[..missing.len().min(self.limit)].join(", ");
                let cut = if missing.len() > self.limit {
                    ", …"
                } else {
                    ""
                };
                let shown = Printable(&shown);
                faults.push(format!("is not closed {how}: it lacks {shown}{cut}"));
            }
        }
        faults
    }

    fn event(&self, position: usize) -> String {
        let line = self.history.line(position).unwrap_or_default();
        let event = Short(self.history, position);
        format!("{event} {FAINT}(line {line}){FAINT:#}")
    }

    fn more(&mut self, count: usize, noun: &str) -> io::Result<()> {
        match count.saturating_sub(self.limit) {
            0 => Ok(()),
            more => writeln!(self.out, "    and {}", counted(more as u64, noun)),
        }
    }
}
