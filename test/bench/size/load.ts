// A process that gives a month of a large population's traffic straight to the write path, unsigned.
import { setImmediate } from 'node:timers/promises'
import { bskyCollections } from '@skyweir/bsky'
import { migrate, openDatabase } from '@skyweir/db'
import { saveIdentities } from '@skyweir/identity'
import { Catalog } from '@skyweir/lexicons'
import { readDidDocument, recordCid } from '@skyweir/protocol'
import { LexiconRegistry } from '@skyweir/registry'
import { createLog } from '@skyweir/runtime'
import { Network, Traffic } from '@skyweir/sandbox'
import { Writer } from '@skyweir/store'
import { connect } from '../../support/postgres.ts'
import { POPULATION_SEED, populate } from './population.ts'

const MONTH_MS = 30 * 86_400_000
const BATCH = 10_000
const { DATABASE_URL: url } = process.env
const [records, accounts, visitors] = process.argv.slice(2).map(Number)

let now = Date.now() - MONTH_MS
let stored = 0
let events = []
class Unsigned extends Network {
  commit({ did, repo }, { path, record: value }) {
    const [collection, rkey] = path.split('/')
    const content = value && { cid: recordCid(value), value, cidIsHash: true }
    const action = value ? (repo.records.has(path) ? 'update' : 'create') : 'delete'
    // Profiles are not counted, since an edit of one that this process has forgotten would look like another.
    if (rkey !== 'self') stored += { create: 1, update: 0, delete: -1 }[action]
    if (value) repo.records.set(path, true)
    else repo.records.delete(path)
    // Only the newest few can be deleted, so that this process need not hold all that it has made.
    if (repo.records.size > 8) repo.records.delete(repo.records.keys().drop(1).next().value)
    const position = { epoch: null, seq: 0, time: now }
    events.push({
      kind: 'commit',
      did,
      rev: this.nextTid(),
      link: null,
      position,
      writes: [{ action, collection, rkey, content }],
    })
    return { uri: `at://${did}/${path}`, cid: content?.cid }
  }
}
const network = new Unsigned({ seed: POPULATION_SEED, clock: () => now })
const traffic = populate(network, accounts, 'load')

await using db = openDatabase({ url, poolSize: 2, log: createLog('info') })
await migrate(db)
const writer = new Writer(db, new LexiconRegistry(db, bskyCollections(new Catalog())))

// The ingest benchmark's accounts get ids among the others', so that their rows land all over each index.
const guests = new Traffic(new Network({ seed: 'bench' }), visitors).accounts
const share = Math.ceil(accounts / visitors)
for (const [index, guest] of guests.entries()) {
  const group = traffic.accounts.slice(index * share, (index + 1) * share)
  const id = await writer.actors.intern([guest, ...group].map(({ did }) => did))
  const identities = group.map((account) => {
    const document = network.didDocument(account, 'https://pds.invalid')
    return {
      ...readDidDocument(document),
      actor: id(account.did),
      document,
      resolvedAt: Date.now(),
      position: null,
    }
  })
  await saveIdentities(db, identities)
}

function curate(account) {
  const make = (name, fields) => network.create(account, `app.bsky.${name}`, fields)
  const anyone = () => network.random.pick(traffic.accounts, 3).did
  const { uri: list } = make('graph.list', { name: 'river folk', purpose: 'app.bsky.graph.defs#modlist' })
  for (let i = 0; i < 20; i++) make('graph.listitem', { list, subject: anyone() })
  make('graph.starterpack', { name: 'river folk', list })
  make('feed.generator', { displayName: 'river news', did: account.did })
  make('graph.block', { subject: anyone() })
}

let writing = Promise.resolve()
async function flush() {
  const previous = writing
  writing = writer.write(events)
  events = []
  traffic.done.clear()
  await previous
}
for (let step = 0; step < accounts || stored + accounts < records; step++) {
  now += Math.floor((MONTH_MS * 0.88) / records)
  if (step >= accounts) traffic.step()
  else traffic.editProfile(traffic.accounts[step])
  if (step < accounts && step % 100 === 0) curate(traffic.accounts[step])
  if (events.length >= BATCH) await flush()
  else if (step % 100 === 0) await setImmediate()
}
await flush()
await writing

await using database = connect(url)
await database.query('update identity set handle = claimed_handle, checked_at = resolved_at, due_at = null')
await database.query('update fetch_planner set cursor = (select max(id) from change_log)')
await database.query('vacuum analyze')
