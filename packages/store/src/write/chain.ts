// A repo's chain: which of its commits the index has seen, as runs in which each commit follows the one before.
import type { Position } from '@skyweir/protocol'

/** A commit's `data` is its tree's root. `since` and `prevData` are the previous commit's rev and root, if given. */
export interface ChainLink {
  since: string | null
  prevData: string | null
  data: string | null
}

/** An unbroken run of commits: `since` and `prevData` are its first commit's, `rev` and `data` its last's. */
export interface Segment extends ChainLink {
  first: string
  rev: string
  /** Where the first commit stood in its source. */
  epoch: number | null
  seq: number
}

/** In rev order, with a gap between each segment and the next. What came before the first is unknown. */
export type Chain = Segment[]

/** Past this, the newest segments are merged. The earliest gap stays, so the repo is still repaired. */
const MAX_SEGMENTS = 256

/** Adds a commit in place. The same commits give the same chain in any order. */
export function extendChain(chain: Chain, rev: string, link: ChainLink, { epoch, seq }: Position): void {
  const index = chain.findLastIndex((segment) => segment.first <= rev) + 1
  const before = chain[index - 1]
  if (before && rev <= before.rev) return
  chain.splice(index, 0, {
    first: rev,
    since: link.since,
    prevData: link.prevData,
    rev,
    data: link.data,
    epoch,
    seq,
  })
  joinIf(chain, index, follows)
  joinIf(chain, index - 1, follows)
  if (chain.length > MAX_SEGMENTS) joinIf(chain, chain.length - 2, () => true)
}

function joinIf(chain: Chain, index: number, test: (a: Segment, b: Segment) => boolean): void {
  const a = index < 0 ? undefined : chain[index]
  const b = chain[index + 1]
  if (!a || !b || !test(a, b)) return
  a.rev = b.rev
  a.data = b.data
  chain.splice(index + 1, 1)
}

/**
 * The rev and the tree must both match where both are given: a like and its undoing restore the tree, but not the rev.
 */
function follows(a: Segment, b: Segment): boolean {
  const sameTree = b.prevData === null || a.data === null ? undefined : b.prevData === a.data
  return b.since === null ? sameTree === true : b.since === a.rev && sameTree !== false
}
