// Makes a repo's export without `getRepo`. The listing supplies most blocks cheaply, and one proof supplies
// the signed commit. The commit's tree is then walked, and each missing block (a "gap" in this file) is
// fetched with another proof.
import { eachInSlices, type Ingest } from '@skyweir/indexer'
import { Absent, TooLarge, XrpcFailure } from '@skyweir/network'
import {
  type Cid,
  formatCid,
  MAX_BLOCKS_BYTES,
  Mst,
  openRepo,
  parseRecordPath,
  type RecordPath,
  Refusal,
  readCheckedCar,
} from '@skyweir/protocol'
import { CarWriter } from './car-writer.ts'
import { Listing } from './listing.ts'
import { type ClientOptions, PatientClient } from './patient-client.ts'

const MAX_PROOFS = 1000
/** The most collections to list that `describeRepo` left out. Each one means building the tree again. */
const MAX_UNDESCRIBED = 20
/** JSON takes more room than a CAR, so this many times the limit of a repo's size may be received. */
const JSON_FACTOR = 3
/** How many listed paths are tried for one missing block, in case some have gone or never existed. */
const LISTED_TRIES = 3
/** A valid path that sorts before any real record's. */
const EARLY_PATH = 'a.a.a/a'

type Gap = NonNullable<ReturnType<typeof Mst.walkToGap> extends Iterable<infer Step> ? Step : never>

/** The CIDs of a commit and of its tree's root. */
interface Commit {
  cid: Cid
  data: Cid
}

/** Writes to an empty file a CAR that has every block of one commit of the repo, and perhaps others. */
export async function rebuildRepo(
  ingest: Ingest,
  pds: string,
  did: string,
  file: number,
  options: ClientOptions,
): Promise<void> {
  const maxBytes = ingest.context.settings.MAX_REPO_MB * 1e6
  const client = new PatientClient(ingest.http, pds, JSON_FACTOR * maxBytes, options)
  const car = new CarWriter(file, maxBytes)
  const listing = new Listing(client, did, car)
  const prove = prover(ingest, client, did, car, options)

  /**
   * Fetches a missing block, and returns the commit to go on with. It switches to a newer commit only if the
   * block can no longer be had, since chasing every commit of a busy repo might never end.
   */
  async function fill(gap: Gap, commit: Commit): Promise<Commit> {
    for (const path of pathsThrough(gap, listing.paths)) {
      const latest = await prove(path)
      if (car.get(gap.cid)) return commit
      if (latest && latest.cid !== commit.cid) return latest
    }
    const what = 'key' in gap ? `the record ${gap.key}` : `the node ${formatCid(gap.cid)}`
    throw new Refusal('bad-proof', `no proof holds ${what}`)
  }

  await listing.add(await listing.describe())
  const maxCollections = listing.collections.size + MAX_UNDESCRIBED
  let commit: Commit | undefined
  for (const path of anyPaths(listing.paths)) commit ??= await prove(path)
  if (!commit) throw new Error('sync.getRecord is refused for every path that was tried')

  const whole = new Set<Cid>()
  for (let gap = await firstGap(commit, car, whole); gap; gap = await firstGap(commit, car, whole)) {
    const collection = 'key' in gap ? parseRecordPath(gap.key)?.collection : undefined
    if (collection && !listing.collections.has(collection) && listing.collections.size < maxCollections)
      await listing.add([collection])
    else commit = await fill(gap, commit)
  }
  car.finish(commit.cid)
}

/**
 * Makes a function that fetches a path's proof, adds its blocks to the CAR, and returns its commit: undefined
 * if the host refuses.
 */
function prover(
  { directory, context }: Ingest,
  client: PatientClient,
  did: string,
  car: CarWriter,
  { rank }: ClientOptions,
) {
  let proofs = 0
  let checked: Cid | undefined
  return async (path: RecordPath): Promise<Commit | undefined> => {
    if (++proofs > MAX_PROOFS)
      throw new TooLarge(
        `the listing differs from the signed repo by more than ${MAX_PROOFS} proofs can mend`,
      )
    const body = await client
      .query('com.atproto.sync.getRecord', { did, ...path }, MAX_BLOCKS_BYTES)
      .catch((error) => (mayMeanNoRecord(error) ? undefined : Promise.reject(error)))
    if (!body) return undefined
    const { root, blocks } = readCheckedCar(body)
    const { did: owner, data, signedBytes } = openRepo(root, blocks)
    if (owner !== did) throw new Refusal('bad-commit', `the proof is from the repo of ${owner}`)
    // `openExport` checks the signature again. Checking it here avoids fetching the rest of a forged repo.
    if (context.settings.VERIFY === 'full' && root !== checked)
      await client.whenAllowed(() => directory.assertSigned(did, signedBytes, { rank }))
    checked = root
    for (const [cid, block] of blocks) car.add(cid, block)
    return { cid: root, data }
  }
}

/** Some hosts answer with an error where others prove that a record is absent. */
function mayMeanNoRecord(error: unknown): boolean {
  return error instanceof Absent ? !error.isWholeRepo : error instanceof XrpcFailure && error.status === 400
}

async function firstGap({ data }: Commit, car: CarWriter, whole: Set<Cid>): Promise<Gap | undefined> {
  let gap: Gap | undefined
  await eachInSlices(Mst.walkToGap(data, car, whole), (step) => {
    gap = step
  })
  return gap
}

/**
 * The paths whose proofs may contain a missing block, the likeliest first. A node is in the proof of any path
 * between its two neighbouring keys, whether or not a record is there. The last paths serve only to find a
 * newer commit.
 */
function pathsThrough(gap: Gap, listed: string[]): RecordPath[] {
  if ('key' in gap) return [...parseAll([gap.key]), ...anyPaths(listed)]
  const isInside = (path: string) => path > gap.after && path < gap.before
  const inside = listed.filter(isInside)
  // No character of a record key sorts before "-".
  const madeUp = [`${gap.after}-`, gap.before.slice(0, -1), EARLY_PATH].filter(isInside)
  return [...parseAll(spread(inside)), ...parseAll(madeUp).slice(0, 1), ...anyPaths(listed)]
}

/** Paths to ask for when any proof will do. */
function anyPaths(listed: string[]): RecordPath[] {
  return parseAll([...spread(listed), EARLY_PATH])
}

/** A few of the paths, from all over the list. */
function spread(paths: string[]): string[] {
  const count = Math.min(paths.length, LISTED_TRIES)
  return Array.from({ length: count }, (_, i) => paths[Math.floor(((i + 0.5) * paths.length) / count)] ?? '')
}

function parseAll(paths: string[]): RecordPath[] {
  return paths.flatMap((path) => parseRecordPath(path) ?? [])
}
