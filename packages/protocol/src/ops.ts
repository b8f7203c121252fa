import type { Cid } from './cid.ts'

export type Action = 'create' | 'update' | 'delete'

/** One change in a commit. `cid` is the record's CID after it, and `prev` the CID before, where the frame gives that. */
export interface Op {
  action: Action
  path: string
  cid: Cid | null
  prev: Cid | null
}

/**
 * Gives each path one op, which goes from the record before the commit to the record after it. Some apps edit a post
 * by deleting it and creating it again in one commit, and that becomes an update. Ops that cannot follow each other,
 * such as two creates, are returned as they are, for verification to refuse.
 */
export function mergeOps(ops: Op[]): Op[] {
  if (ops.length < 2) return ops
  const merged = new Map<string, { first: Op; last: Op }>()
  for (const op of ops) {
    const earlier = merged.get(op.path)
    if (earlier && (op.action === 'create') !== (earlier.last.action === 'delete')) return ops
    merged.set(op.path, { first: earlier?.first ?? op, last: op })
  }
  return [...merged.values()].flatMap(({ first, last: { path, cid } }): Op | [] => {
    if (first.action === 'create') return cid === null ? [] : { action: 'create', path, cid, prev: null }
    return { action: cid === null ? 'delete' : 'update', path, cid, prev: first.prev }
  })
}
