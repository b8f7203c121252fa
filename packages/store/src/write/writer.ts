import { tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import { appendChanges, type Change } from '../change-log.ts'
import type { Collection } from '../collection.ts'
import { type Database, isDataError, keyedTransaction } from '../database.ts'
import type { RecordWrite, RepoEvent } from '../events.ts'
import { type Ids, Interner } from '../interner.ts'
import { type Filing, fileEntries } from '../set-aside.ts'
import { type Draft, draft, mentionedDids } from './draft.ts'
import { applyAccount, applyCommit, isUnderFloor, lockRepos, type Repo, saveRepos } from './repo.ts'
import { type RecordKey, type Row, Rows } from './rows.ts'

const PURGE_PAGE = 5000

/** What took effect. The rest of a batch was superseded. */
export type Applied = Set<RepoEvent | RecordWrite>

/** The one write path. Batches commute: any order, grouping or repetition of events ends the same. */
export class Writer {
  readonly actors: Interner
  private readonly nsids: Interner
  private readonly db: Database
  private readonly collections: Map<string, Collection>

  constructor(db: Database, collections: readonly Collection[]) {
    this.db = db
    this.actors = new Interner(db, 'actor')
    this.nsids = new Interner(db, 'collection')
    this.collections = new Map(collections.map((collection) => [collection.nsid, collection]))
  }

  /** Applies the events and files the entries that are set aside, in one transaction. */
  async write(events: readonly RepoEvent[], filing?: Filing): Promise<Applied> {
    try {
      return await this.writeBatch(events, filing)
    } catch (error) {
      if (!isDataError(error)) {
        this.actors.forget()
        this.nsids.forget()
      }
      throw error
    }
  }

  private async writeBatch(events: readonly RepoEvent[], filing: Filing | undefined): Promise<Applied> {
    const drafts = events.flatMap((event) =>
      event.kind === 'commit'
        ? event.writes.map((write) => draft(event, write, this.collections.get(write.collection)))
        : [],
    )
    const authors = [...new Set(events.map((event) => event.did))]
    const actorId = await this.actors.intern([...authors, ...mentionedDids(drafts)])
    const collectionId = await this.nsids.intern([
      ...this.collections.keys(),
      ...drafts.map(({ write }) => write.collection),
    ])

    const applied: Applied = new Set()
    const purges = await keyedTransaction(this.db, async (tx) => {
      const repos = await lockRepos(tx, authors.map(actorId))
      const repoOf = (did: string) => required(repos.get(actorId(did)))
      const changes = applyToRepos(events, repoOf, applied)
      const live = drafts.filter(({ commit }) => !isUnderFloor(repoOf(commit.did), commit.rev))
      const rows = this.rows(tx, collectionId)
      for (const { draft } of await rows.write(collapse(live, actorId, collectionId), actorId)) {
        applied.add(draft.write)
        changes.push(toChange(draft))
      }
      await saveRepos(tx, [...repos.values()])
      if (filing) await fileEntries(tx, filing)
      await rows.applyCounts()
      await appendChanges(tx, changes)
      return [...repos.values()].filter((repo) => repo.purging)
    })
    // After a crash here the entries are delivered again, and find `purging` still set.
    for (const { id } of purges) while (await this.purgePage(id, collectionId));
    return applied
  }

  /** Removes some of what lies under a repo's floor, so that a large repo needs no long transaction. */
  private purgePage(actor: number, collectionId: Ids): Promise<boolean> {
    return keyedTransaction(this.db, async (tx) => {
      const repo = required((await lockRepos(tx, [actor])).get(actor))
      const under = sql`actor = ${actor} and rev <= ${tidToInteger(required(repo.floor))}`
      const keys = await sql<RecordKey>`
        select actor, collection, rkey from record where ${under}
        union all select actor, collection, rkey from edge where ${under}
        limit ${PURGE_PAGE}
      `.execute(tx)
      const rows = this.rows(tx, collectionId)
      await rows.remove(keys.rows)
      repo.purging = keys.rows.length === PURGE_PAGE
      await saveRepos(tx, [repo])
      await rows.applyCounts()
      return repo.purging
    })
  }

  private rows(tx: Database, collectionId: Ids): Rows {
    const counters = new Map(
      this.collections.values().map(({ nsid, counters }) => [collectionId(nsid), counters]),
    )
    return new Rows(tx, (id) => counters.get(id) ?? {})
  }
}

/** Account events go first, so that a deletion is known before the commits on either side of it. */
function applyToRepos(
  events: readonly RepoEvent[],
  repoOf: (did: string) => Repo,
  applied: Applied,
): Change[] {
  const changes: Change[] = []
  for (const event of events) {
    if (event.kind !== 'account' || !applyAccount(repoOf(event.did), event)) continue
    const { did, active, status, position } = event
    changes.push({ kind: 'account', did, time: position.time, active, status })
    applied.add(event)
  }
  for (const event of events) {
    if (event.kind === 'identity' || (event.kind === 'commit' && applyCommit(repoOf(event.did), event))) {
      applied.add(event)
    }
  }
  return changes
}

/** Keeps one write for each record: the highest rev, and within one event the last. */
function collapse(drafts: Draft[], actorId: Ids, collectionId: Ids): Row[] {
  const rows = new Map<string, Row>()
  for (const draft of drafts) {
    const { commit, write } = draft
    const row = {
      actor: actorId(commit.did),
      collection: collectionId(write.collection),
      rkey: write.rkey,
      draft,
    }
    const key = `${row.actor} ${row.collection} ${row.rkey}`
    const rival = rows.get(key)?.draft.commit
    if (!rival || rival === commit || rival.rev < commit.rev) rows.set(key, row)
  }
  return [...rows.values()]
}

function toChange({ commit, write }: Draft): Change {
  return {
    kind: 'commit',
    did: commit.did,
    time: commit.position.time,
    rev: commit.rev,
    operation: write.action,
    collection: write.collection,
    rkey: write.rkey,
    cid: write.content?.cid,
    record: write.content?.value,
  }
}

function required<T>(value: T | null | undefined): T {
  if (value === undefined || value === null) throw new Error('an actor is not as it was interned or locked')
  return value
}
