// What edges, replies and quotes add to the counters. A counter leaves out inactive accounts, as its list does: a like
// does not count while its author is deactivated. The table `uncounted` has a row for each thing left out.

import { COLLECTION, type Database, type Statement, type Tables, unnest } from '@skyweir/db'
import { sql } from 'kysely'
import type { ActorCounter, RecordCounter } from '../collection.ts'
import type { Declared } from './declared.ts'
import type { Pair } from './row.ts'
import type { Tally } from './tally.ts'

export type PostRefs = Pick<
  Tables['post'],
  'actor' | 'rkey' | 'parent_actor' | 'parent_key' | 'quote_actor' | 'quote_key'
>

/**
 * Something that adds 1 to a counter: all of an author's edges to one subject, or with an `rkey`, one reply or quote.
 */
export interface Unit extends Pair {
  rkey: string
  counter: ActorCounter | RecordCounter
  /**
   * Set where the counter is the author's, as `follows` is. The subject's status then decides whether the unit counts.
   */
  isAuthors: boolean
}

interface Change {
  unit: Unit
  isRemoved: boolean
  isAdded: boolean
}

interface Standing {
  /** Whether an edge that this transaction has not touched is part of the unit. */
  hasOtherEdge?: boolean
  /** Whether the unit has a row in `uncounted`: before this transaction, and after it. */
  wasUncounted?: boolean
  isUncounted?: boolean
}

export function unitsOfEdge(
  declared: Declared,
  { actor, collection, subject_actor, subject_key }: Pair,
): Unit[] {
  const { subject, author, owner } = declared(collection).counters
  const unit = (counter: Unit['counter'] | undefined, isAuthors: boolean) =>
    counter ? [{ actor, collection, subject_actor, subject_key, rkey: '', counter, isAuthors }] : []
  return [...unit(subject, false), ...unit(author ?? owner, true)]
}

export function unitsOfPost(declared: Declared, post: PostRefs): Unit[] {
  const { actor, rkey } = post
  const collection = COLLECTION.post
  const { parent, quote } = declared(collection).counters
  const unit = (
    counter: RecordCounter | undefined,
    subject_actor: number | null,
    subject_key: string | null,
  ) =>
    counter && subject_actor !== null && subject_key !== null
      ? [{ actor, collection, subject_actor, subject_key, rkey, counter, isAuthors: false }]
      : []
  return [
    ...unit(parent, post.parent_actor, post.parent_key),
    ...unit(quote, post.quote_actor, post.quote_key),
  ]
}

/** One transaction's counting. It must hold the lock of every unit's author. */
export class Counting {
  private readonly tx: Database
  private readonly tally: Tally
  /** The subjects whose status decided whether a new unit counts, and whether each was inactive. */
  private readonly assumed = new Map<number, boolean>()

  constructor(tx: Database, tally: Tally) {
    this.tx = tx
    this.tally = tally
  }

  /** Runs between the deletes and the inserts. With `isFresh`, the authors are known to have no edges. */
  async apply(removed: Unit[], added: Unit[], isFresh = false): Promise<void> {
    const changes = new Map<string, Change>()
    const changeOf = (unit: Unit) => {
      const key = `${unit.actor} ${unit.subject_actor} ${unit.subject_key} ${unit.counter} ${unit.rkey}`
      const change = changes.get(key) ?? { unit, isRemoved: false, isAdded: false }
      changes.set(key, change)
      return change
    }
    for (const unit of removed) changeOf(unit).isRemoved = true
    for (const unit of added) changeOf(unit).isAdded = true
    await this.settle([...changes.values()], isFresh)
  }

  /** Recounts stored units by their accounts' present status. An edge may have been deleted since it was read. */
  async review(units: Unit[]): Promise<void> {
    const distinct = new Map(units.map((unit) => [Object.values(unit).join(' '), unit]))
    // `settle` looks up whether an edge still exists. It cannot for a post, which is given as removed and added again.
    const changes = distinct.values().map((unit) => ({ unit, isRemoved: !!unit.rkey, isAdded: !!unit.rkey }))
    await this.settle([...changes], false)
  }

  /**
   * Queues a recount of each subject whose status has changed since this transaction read it. Subjects are not locked,
   * so that change's own recount may have missed this transaction's edges.
   *
   * It must run after the change log's lock is taken. Every change of status takes that lock too, so a change that this
   * statement does not see commits after these edges do, and its recount finds them.
   */
  *recheck(): Generator<Statement> {
    if (this.assumed.size === 0) return
    yield sql`
      insert into recount (actor)
      select subject from ${unnest([...this.assumed], {
        subject: ['int8', ([subject]) => subject],
        was_inactive: ['bool', ([, wasInactive]) => wasInactive],
      })}
      where (select active is false from actor where id = subject) <> was_inactive`
  }

  private async settle(changes: Change[], isFresh: boolean): Promise<void> {
    if (changes.length === 0) return
    const standings = await this.updateUncounted(changes, isFresh)
    for (const [index, { unit, isRemoved, isAdded }] of changes.entries()) {
      const { hasOtherEdge, wasUncounted, isUncounted = false } = standings.get(index) ?? {}
      const before = (isRemoved || hasOtherEdge) && !wasUncounted
      const after = (isAdded || hasOtherEdge) && !isUncounted
      const owner = unit.isAuthors ? unit.actor : unit.subject_actor
      this.tally.add(unit.counter, owner, unit.subject_key, (after ? 1 : 0) - (before ? 1 : 0))
      if (unit.isAuthors && (isAdded || hasOtherEdge)) this.assumed.set(unit.subject_actor, isUncounted)
    }
  }

  /** Updates `uncounted`. Returns the standing of each unit by its index, but only if any of its flags is true. */
  private async updateUncounted(changes: Change[], isFresh: boolean): Promise<Map<number, Standing>> {
    const sameUnit = sql`(u.actor, u.subject_actor, u.subject_key, u.counter, u.rkey)
      = (given.actor, given.subject_actor, given.subject_key, given.counter, given.rkey)`
    const { rows } = await sql<Standing & { index: number }>`
      with standing as materialized (
        select given.*, "hasOtherEdge", (select true from uncounted u where ${sameUnit}) is not null as "wasUncounted",
          (is_added or "hasOtherEdge") and (select active is false from actor where id = listed) as "isUncounted"
        from ${unnest(changes, {
          actor: ['int8', ({ unit }) => unit.actor],
          collection: ['int4', ({ unit }) => unit.collection],
          subject_actor: ['int8', ({ unit }) => unit.subject_actor],
          subject_key: ['text', ({ unit }) => unit.subject_key],
          rkey: ['text', ({ unit }) => unit.rkey],
          counter: ['text', ({ unit }) => unit.counter],
          listed: ['int8', ({ unit }) => (unit.isAuthors ? unit.subject_actor : unit.actor)],
          is_added: ['bool', ({ isAdded }) => isAdded],
          may_have_edges: ['bool', ({ unit }) => !isFresh && unit.rkey === ''],
        })}, lateral (
          select may_have_edges and (
            select true from edge e
            where pair_key(e.actor, e.collection, e.subject_actor, e.subject_key)
                = pair_key(given.actor, given.collection, given.subject_actor, given.subject_key)
              and (e.subject_actor, e.collection, e.subject_key)
                is not distinct from (given.subject_actor, given.collection, given.subject_key)
            limit 1
          ) is not null as "hasOtherEdge" offset 0
        ) other
      ), added as (
        insert into uncounted (actor, subject_actor, subject_key, counter, rkey)
        select actor, subject_actor, subject_key, counter, rkey from standing where "isUncounted" and not "wasUncounted"
      ), removed as (
        delete from uncounted where ctid = any(array(
          select (select ctid from uncounted u where ${sameUnit}) from standing given where "wasUncounted" and not "isUncounted"
        ))
      )
      select index, "hasOtherEdge", "wasUncounted", "isUncounted" from standing
      where "hasOtherEdge" or "wasUncounted" or "isUncounted"
    `.execute(this.tx)
    return new Map(rows.map((row) => [row.index - 1, row]))
  }
}
