import { isDeepStrictEqual } from 'node:util'
import { zstdDecompressSync } from 'node:zlib'
import { modelOf, neededOf, snapshotOf } from '../support/model.ts'
import { until } from '../support/until.ts'

const SHOWN = 4
/** It came back from a deletion and has not written since. Only a backfill can show that, and half the repos refuse one. */
const HAS_RETURNED_EMPTY = `coalesce(history ->> 'reachBack' = '' and history ->> 'chain' = '[]', false)`

/** A line for each of the first few keys that differ, and a count. A list is compared as a set with repeats. */
function differences(what, found, expected) {
  const keyed = (value) =>
    Array.isArray(value)
      ? Object.fromEntries([...Map.groupBy(value, String)].map(([item, all]) => [item, all.length]))
      : value
  const [ours, theirs] = [keyed(found), keyed(expected)]
  const wrong = Object.keys({ ...ours, ...theirs }).filter(
    (key) => !isDeepStrictEqual(ours[key], theirs[key]),
  )
  if (wrong.length === 0) return []
  const show = (key) => `    ${key} is ${JSON.stringify(ours[key])}, not ${JSON.stringify(theirs[key])}`
  return [`  ${what}: ${wrong.length} differ`, ...wrong.slice(0, SHOWN).map(show)]
}

async function loggedCommits(query) {
  const rows = await query(
    'select (extract(epoch from logged_at) * 1000000)::bigint as at, changes from change_log order by id',
  )
  return rows.flatMap(({ at, changes }) =>
    JSON.parse(zstdDecompressSync(changes)).flatMap((commit, index) =>
      commit.kind === 'commit' ? { did: commit.did, time_us: at + index, commit } : [],
    ),
  )
}

/**
 * Throws unless everything comes to equal the model, which is of every frame that was made, sent or not, and of what
 * those call for from the strangers' past.
 */
export async function judge({ stores, world, fleet, listeners }) {
  const { query, redis } = stores
  await stores.committed(world.lastSeq())
  const { network, strangers } = world
  const { frames } = network.log
  const fetched = await neededOf(strangers.crowd.past, frames)
  const model = await modelOf([...fetched, ...frames])
  const handles = Object.keys(model.actors).map((did) => `${did} ${network.accounts.get(did).handle}`)
  const column = async (text) => (await query(text)).map((row) => Object.values(row).join(' '))

  async function faults() {
    const snapshot = await snapshotOf(query)
    const ended = fleet.all.filter(({ wasKilled, ending }) => !wasKilled && ending !== undefined)
    return [
      ...Object.keys(model).flatMap((part) => differences(part, snapshot[part], model[part])),
      ...Object.entries(listeners.views(await loggedCommits(query))).flatMap(([name, view]) =>
        differences(`the ${name}'s records`, view, model.records),
      ),
      ...differences('handles', await column('select did, handle from actors'), handles),
      ...differences(
        "the mirror's place in the export",
        await column('select cursor from plc_mirror where url is not null'),
        world.hasMirror ? [network.operations.length] : [],
      ),
      ...differences('429s that no fault explains', { sent: strangers.unexplained429s() }, { sent: 0 }),
      ...(strangers.hasReachedLimit ? [] : ["  no stranger's host was asked as fast as it allows"]),
      ...differences('labels', await column('select uri from labels'), [...world.labelled]),
      ...differences('entries set aside', await column('select reason, detail from unapplied_event'), []),
      ...differences(
        'gaps',
        await column(`select did from repo_gaps join actor using (did) where not ${HAS_RETURNED_EMPTY}`),
        [],
      ),
      ...differences(
        'unfinished sweeps',
        await column(
          'select reason, asked_reason from sweep where asked_at is not null or finished_at is null',
        ),
        [],
      ),
      ...differences('hosts with unswept repos', await column('select host, remaining from sweep_host'), []),
      ...differences('entries in the stream', { left: await redis.xlen('firehose:events') }, { left: 0 }),
      ...ended.map(({ name, ending }) => `  ${name} ended by itself, with ${ending}`),
      ...listeners.complaints.slice(0, SHOWN).map((complaint) => `  ${complaint}`),
      ...(listeners.answered() > 0 ? [] : ['  the API never answered']),
    ]
  }

  let found = []
  const agrees = async () => {
    found = await faults()
    return found.length === 0
  }
  // Longer than any lease that a killed process can have left behind.
  await until('all equals the model', agrees, 90_000, 1000).catch((error) => {
    throw new Error(
      [error.message, ...found, ...(error.cause ? [`  ${error.cause.message}`] : [])].join('\n'),
    )
  })
  return { records: Object.keys(model.records).length, fetched: fetched.length }
}
