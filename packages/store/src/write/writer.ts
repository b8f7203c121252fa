import {
  type Database,
  executeAll,
  Interner,
  keyedTransaction,
  onServerChange,
  type Statement,
} from '@skyweir/db'
import { requestChecks } from '@skyweir/fetch-request'
import { appendChanges, type Change } from '../change-log.ts'
import type { Declarations, FormerIds } from '../collection.ts'
import type { RecordWrite, RepoEvent } from '../events.ts'
import { type Declared, declaredById } from './declared.ts'
import { raisesDoubt } from './doubts.ts'
import { mayBeOneEventsFault } from './errors.ts'
import { remember, rememberOvertaken } from './history.ts'
import { insertRows } from './insert.ts'
import { moveRecords } from './move.ts'
import { purgePage } from './purge.ts'
import { recountPage } from './recount.ts'
import { Replacement } from './replacement.ts'
import { admits, applyAccount, applyCommit, forgetAccount, lockRepos, saveRepos } from './repo.ts'
import type { Repo } from './repo-row.ts'
import { rewind } from './rewind.ts'
import { draft, mentionedDids, type Row, toRow } from './row.ts'
import { collapse, inOrder } from './versions.ts'

/** How many pages of recounts a batch does itself. Workers do the rest in the background. */
const RECOUNTS_IN_BATCH = 10

/** The events and writes that took effect. The rest of the batch was superseded. */
export type Applied = Set<RepoEvent | RecordWrite>

type Alongside = () => Iterable<Statement>

/** The ids of collections as of one version of the registry. A promotion changes an id, and raises the version. */
interface CollectionIds {
  version: number
  nsids: Interner
  formerIds: Promise<FormerIds>
}

/** The one write path. Batches commute: any order, grouping or repetition of events ends with the same rows. */
export class Writer {
  readonly actors: Interner
  readonly declared: Declared
  private ids: CollectionIds | undefined
  private readonly db: Database
  private readonly collections: Declarations

  constructor(db: Database, collections: Declarations) {
    this.db = db
    this.actors = new Interner(db, 'actor')
    this.declared = declaredById(collections.builtIn.values())
    this.collections = collections
    onServerChange(db, () => this.forgetIds())
  }

  private forgetIds(): void {
    this.actors.forget()
    this.ids = undefined
  }

  /** Await `formerIds` before using `nsids`, or a new built-in collection would be interned like any other. */
  private collectionIds(): CollectionIds {
    const { version } = this.collections
    if (this.ids?.version !== version) {
      const formerIds = this.collections.claimBuiltInIds()
      formerIds.catch(() => this.forgetIds())
      this.ids = { version, nsids: new Interner(this.db, 'collection', 10_000), formerIds }
    }
    return this.ids
  }

  /** Applies the events in one transaction. The statements of `alongside` commit or fail with them. */
  async write(events: readonly RepoEvent[], alongside: Alongside = () => []): Promise<Applied> {
    try {
      for (;;) {
        const applied = await this.writeBatch(events, alongside)
        if (applied) return await this.startRecounts(applied)
        await this.collections.refresh()
      }
    } catch (error) {
      if (!mayBeOneEventsFault(error)) this.forgetIds()
      throw error
    }
  }

  /**
   * Returns undefined, with nothing written, if the batch may depend on a lexicon that has changed since it was read.
   */
  private async writeBatch(events: readonly RepoEvent[], alongside: Alongside) {
    const { declared } = this
    const { builtIn } = this.collections
    const ids = this.collectionIds()
    const drafts = events.flatMap((event) =>
      event.kind === 'commit'
        ? event.writes.map((write) => draft(event, write, this.collections.get(write.collection)))
        : [],
    )
    const formerIds = await ids.formerIds
    const authors = [...new Set(events.map((event) => event.did))]
    const actorId = await this.actors.intern([...authors, ...mentionedDids(drafts)])
    const collectionId = await ids.nsids.intern(drafts.map(({ write }) => write.collection))

    const versions = drafts.map((draft) => toRow(draft, actorId, collectionId))
    const collapsed = collapse(versions)

    const applied: Applied = new Set()
    const doubted = new Set<string>()
    const purges = await keyedTransaction(
      this.db,
      async (tx) => {
        if (
          drafts.some(({ write }) => !builtIn.has(write.collection)) &&
          !(await this.collections.isCurrent(tx, ids.version))
        )
          return undefined
        const repos = await lockRepos(tx, authors.map(actorId))
        await moveRecords(tx, collapsed.rows, formerIds)
        const repoOf = (did: string) => required(repos.get(actorId(did)))
        const changes = applyToRepos(
          events.filter(({ did }) => !repoOf(did).excluded),
          repoOf,
          applied,
        )
        const replacement = new Replacement(tx, declared)
        const isAdmitted = (row: Row) => admits(required(repos.get(row.actor)), row.commit)
        // After a rewind, a record's version with the highest rev may be a stale one that is not admitted.
        const isRewound = repos.values().some(({ history }) => history.rewound)
        const { rows, overtaken } = isRewound ? collapse(versions.filter(isAdmitted)) : collapsed
        const { winners, passing } = await replacement.makeRoom(
          rows.filter(isAdmitted),
          overtaken.filter(isAdmitted),
        )
        function* statements() {
          yield* insertRows(winners)
          yield* remember(declared, versions.filter(isAdmitted), winners)
          yield* rememberOvertaken(
            declared,
            versions.filter((row) => !isAdmitted(row)),
          )
          yield saveRepos([...repos.values()].filter(({ excluded }) => !excluded))
          yield* alongside()
          yield* replacement.tally.statements()
          yield* appendChanges(changes.concat(inOrder(winners, passing).map(toChange)))
          yield* replacement.counting.recheck()
        }
        await executeAll(tx, statements())
        for (const { write } of winners) applied.add(write)
        for (const event of events) if (raisesDoubt(repoOf(event.did), event)) doubted.add(event.did)
        return authors.filter((did) => repos.get(actorId(did))?.purge)
      },
      { keepsPlans: true },
    )
    if (!purges) return undefined
    // After a crash here the entries are delivered again, and find `purge` still set.
    for (const did of purges) await this.purge(did, actorId(did))
    await requestChecks(this.db, [...doubted])
    return applied
  }

  /** Changes one repo's state under its lock, and then removes whatever that has marked for removal. */
  async amend<T>(did: string, change: (repo: Repo, changes: Change[]) => T): Promise<T> {
    const actor = (await this.actors.intern([did]))(did)
    for (;;) {
      const done = await keyedTransaction(this.db, async (tx) => {
        const repo = required((await lockRepos(tx, [actor])).get(actor))
        // A purge that a crash left unfinished must end first, or it would remove rows that are written after this
        // change.
        if (repo.purge) return undefined
        const changes: Change[] = []
        const result = change(repo, changes)
        await executeAll(tx, [saveRepos([repo]), ...appendChanges(changes)])
        return { result, isClean: !repo.purge }
      })
      if (!done?.isClean) await this.purge(did, actor)
      if (done) return done.result
    }
  }

  /** Lets a sync at `rev` replace what is stored at higher revs. */
  async rewind(did: string, rev: string): Promise<void> {
    const actor = (await this.actors.intern([did]))(did)
    await keyedTransaction(this.db, (tx) => rewind(tx, actor, rev))
  }

  /** Does one page of the counting that a change of an account's status calls for. False if there is none to do. */
  async recount(only?: number[]): Promise<boolean> {
    return keyedTransaction(this.db, (tx) => recountPage(tx, this.declared, only))
  }

  /**
   * Starts the recounts of the accounts whose status this batch set. Most take one page, so their counts change at
   * once.
   */
  private async startRecounts(applied: Applied): Promise<Applied> {
    const dids = [...applied].flatMap((event) =>
      'kind' in event && event.kind === 'account' ? event.did : [],
    )
    if (dids.length === 0) return applied
    const actors = dids.map(await this.actors.intern(dids))
    for (let pages = 0; pages < RECOUNTS_IN_BATCH && (await this.recount(actors)); pages++);
    return applied
  }

  /** Removes all that is stored of an account that the filter excludes, as if it had never been seen. */
  async expel(did: string): Promise<void> {
    await this.amend(did, (repo) => {
      if (repo.excluded) Object.assign(repo, { purge: repo.rev, ignoreThroughRev: null })
    })
    await forgetAccount(this.db, did)
  }

  private async purge(did: string, actor: number): Promise<void> {
    while (await keyedTransaction(this.db, (tx) => purgePage(tx, did, actor, this.declared)));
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
    if (event.kind !== 'account') continue
    const repo = repoOf(event.did)
    const before = { ...repo, deleted: repo.history.deleted }
    if (applyAccount(repo, event)) applied.add(event)
    const { did, position } = event
    const { active, status } = repo
    // Only a real change is logged, since several sources may each announce it. If a deletion arrives late, after the
    // event that made the account active again, the account has returned, and that is logged too.
    const hasReturned = active && repo.history.deleted !== before.deleted
    if (active !== before.active || status !== before.status || hasReturned)
      changes.push({ kind: 'account', did, time: position.time, active: active ?? true, status })
  }
  for (const event of events) {
    if (event.kind === 'identity' || (event.kind === 'commit' && applyCommit(repoOf(event.did), event))) {
      applied.add(event)
    }
  }
  return changes
}

function toChange({ commit, write, invalid }: Row): Change {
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
    invalid,
    depth: commit.isPast || commit.isResent ? 0 : commit.fetched?.depth,
    isResent: commit.isResent || undefined,
  }
}

function required<T>(value: T | null | undefined): T {
  if (value === undefined || value === null) throw new Error('an actor is not as it was interned or locked')
  return value
}
