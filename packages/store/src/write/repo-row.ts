// What the write path knows of one repo: its row in `actor`.
import type { Position } from '@skyweir/protocol'
import type { Chain } from './chain.ts'

/** An actor's row, while its lock is held. */
export interface Repo {
  id: number
  active: boolean | null
  status: string | null
  rev: string | null
  /** Events at or below this rev are ignored, because a full sync or a deletion has covered them. */
  ignoreThroughRev: string | null
  /** While this is set, the rows at or below this rev are being removed. */
  purge: string | null
  /** Whether the filter excludes the account. */
  excluded: boolean
  history: Gaps & {
    chain: Chain
    /** The rev of the full sync that is under way. */
    syncing?: string
    /** The positions of the newest commit from a source, the event that set `status`, and the latest deletion. */
    head?: Position
    status?: Position
    deleted?: Position
    /** Set while `status` is what the account's PDS answered, and not what an event said. */
    isStatusFromHost?: true
    /** Set by `rewind`: the highest rev, and the position in the stream, that the repo had reached before it. */
    rewound?: { rev: string; position: Position }
  }
}

/** The part of a repo's `history` that says what the index lacks, beyond breaks in the chain. */
export interface Gaps {
  /** The lowest and highest revs of signed commits that could not be applied, and where the lowest stood in its source. */
  unapplied?: { from: string; to: string; epoch: number | null; seq: number }
  /** A rev that the PDS has reported, and that no source has brought. */
  behind?: string
  /** A rev that the chain ought to reach back to, and does not. '' is the start of the repo. */
  reachBack?: string
  /** Set for a gap that no commit can close. */
  needsRepair?: true
  /** The newest commit that came with no link to the one before it, as from Jetstream. */
  unchained?: string
  /** The repo's rev when one of its records was first fetched, if that was before any of its commits came. */
  firstFetch?: string
}
