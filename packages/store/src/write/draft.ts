import type { Collection, Projection } from '../collection.ts'
import type { CommitEvent, RecordWrite } from '../events.ts'
import { type PackedEdge, packEdge } from '../packed-edge.ts'

/** A write with all that can be worked out about it before any lock is taken. */
export interface Draft extends Projection {
  commit: CommitEvent
  write: RecordWrite
  /** Set where the edge is the whole record. */
  packed?: PackedEdge
}

export function draft(commit: CommitEvent, write: RecordWrite, collection: Collection | undefined): Draft {
  const { content, rkey } = write
  if (!collection || !content) return { commit, write }
  const packed = content.cidIsHash ? packEdge(collection, content.value) : undefined
  if (packed) return { commit, write, edge: packed, packed }
  return { commit, write, ...collection.project(content.value, rkey) }
}

export function* mentionedDids(drafts: readonly Draft[]): Generator<string> {
  for (const { edge, post } of drafts) {
    if (edge) yield edge.subject.did
    if (post?.parent) yield post.parent.did
    if (post?.root) yield post.root.did
    if (post?.quote) yield post.quote.did
  }
}
