import type { ComAtprotoLabelDefs } from '@atproto/api'
import type { StoredRecord } from '@skyweir/store'
import type { Reading } from '../reading.ts'
import { authorOf, isKind, type Records } from '../records.ts'
import type { Actor, Relation } from './actors.ts'
import type { Known } from './details.ts'
import type { Post } from './posts.ts'
import type { Described } from './records.ts'

/** What the labelers that a request accepts, and the operator, say of one account or record. */
export interface Verdict {
  labels: ComAtprotoLabelDefs.Label[]
  takenDownBy?: 'operator' | 'labeler'
  /** Its replies, quotes and notifications reach only those who follow its author. */
  needsReview: boolean
  isImpersonation: boolean
}

type DescribedKind = 'list' | 'generator' | 'starterPack' | 'labeler' | 'threadgate' | 'postgate'

/** What a `State` had loaded at some moment, for `rewind`. */
export type Checkpoint = Pick<State, 'actors' | 'posts' | 'described' | 'plain' | 'blocked'>

export const pairKey = (one: string, other: string) => (one < other ? `${one} ${other}` : `${other} ${one}`)

/**
 * Everything that a response is built from. `hydrate` fills it and the views only read it, so views never
 * query. A key with the value undefined was looked for, and is deleted, invalid or unknown.
 */
export class State {
  readonly reading: Reading
  readonly actors = new Map<string, Actor | undefined>()

  readonly posts = new Map<string, Post | undefined>()
  readonly described = new Map<string, Described<object> | undefined>()
  /** Records that need no counts or viewer state: reposts, and the records behind notifications. */
  readonly plain = new Map<string, StoredRecord | undefined>()
  readonly blocked = new Map<string, boolean>()
  /** By DID or URI. */
  readonly verdicts = new Map<string, Verdict>()
  readonly knownLikers = new Map<string, Known>()

  constructor(reading: Reading) {
    this.reading = reading
  }

  get viewer(): string | undefined {
    return this.reading.viewer?.did
  }

  checkpoint(): Checkpoint {
    return {
      actors: new Map(this.actors),
      posts: new Map(this.posts),
      described: new Map(this.described),
      plain: new Map(this.plain),
      blocked: new Map(this.blocked),
    }
  }

  /** Forgets what was loaded since the checkpoint, so that the next `hydrate` reads it again. */
  rewind(checkpoint: Checkpoint): void {
    for (const name of Object.keys(checkpoint) as (keyof Checkpoint)[])
      for (const key of this[name].keys()) if (!checkpoint[name].has(key)) this[name].delete(key)
  }

  /** The account, if it is active. */
  actor(did: string): Actor | undefined {
    const actor = this.actors.get(did)
    return actor?.hiddenAs === null ? actor : undefined
  }

  /**
   * The record even if its author is inactive, since such an author's gates still apply. To show it, use
   * `visible`.
   */
  record<K extends DescribedKind>(kind: K, uri: string): Described<Records[K]> | undefined {
    const found = isKind(uri, kind) ? this.described.get(uri) : undefined
    return found?.record ? (found as Described<Records[K]>) : undefined
  }

  visible<K extends DescribedKind>(kind: K, uri: string): Described<Records[K]> | undefined {
    const record = this.record(kind, uri)
    return record?.isVisible ? record : undefined
  }

  labels(subject: string): Verdict['labels'] {
    return this.verdicts.get(subject)?.labels ?? []
  }

  isTakenDown(subject: string): boolean {
    return this.verdicts.get(subject)?.takenDownBy !== undefined
  }

  /** Whether a `needs-review` label on the record or its author hides the record from this viewer. */
  awaitsReview(uri: string): boolean {
    const did = authorOf(uri)
    const isHeld = this.verdicts.get(uri)?.needsReview || this.verdicts.get(did)?.needsReview
    return Boolean(isHeld) && did !== this.viewer && !this.relation(did).following
  }

  relation(did: string): Relation {
    return this.actors.get(did)?.relation ?? {}
  }

  /** Whether the viewer blocks this account or is blocked by it, directly or through a list. */
  isBlocked(did: string): boolean {
    const { blocking, blockedBy, blockingByList, blockedByList } = this.relation(did)
    return Boolean(blocking || blockedBy || blockingByList || blockedByList)
  }

  /** Whether the account is muted entirely. Muting only its reposts or quotes does not count. */
  isMuted(did: string): boolean {
    const { mute, mutedByList } = this.relation(did)
    return Boolean(mutedByList || (mute && !mute.reposts && !mute.quotes))
  }

  areBlocked(one: string, other: string): boolean {
    return this.blocked.get(pairKey(one, other)) ?? false
  }

  /**
   * Whether either record's author blocks the other's. If so, a reply or quote between them is hidden from
   * everyone.
   */
  authorsAreBlocked(uri: string, other: string | undefined): boolean {
    return other !== undefined && this.areBlocked(authorOf(uri), authorOf(other))
  }
}
