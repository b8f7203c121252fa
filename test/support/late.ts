import { Network } from '@skyweir/sandbox'
import { onTestFinished } from 'vitest'
import { authoring, caller } from './community.ts'
import { servePds } from './pds.ts'
import { createRig } from './rig.ts'

/** An API on an empty index, in a network whose firehose it does not read. All that is made there is its past. */
export async function lateIndex(settings = {}) {
  let now = Date.now() - 86_400_000
  const network = new Network({ seed: 'late', clock: () => (now += 1000) })
  const rig = await createRig({ API_RATE_LIMIT: 'off', ...settings }, network)
  const agent = await rig.api()
  const write = authoring(network)
  const asked = []
  rig.sandbox.intercept = (url) => void asked.push(url)
  return {
    rig,
    network,
    agent,
    ...write,
    call: caller(agent),
    /** The requests so far whose URL has all of these in it. */
    asked: (...parts) =>
      asked.filter((url) => parts.every((part) => decodeURIComponent(url.href).includes(part))),
    person(displayName) {
      const account = network.createAccount()
      write.put(account, 'app.bsky.actor.profile', 'self', { displayName })
      return account
    },
    list(owner, members, purpose = 'curatelist') {
      const list = network.create(owner, 'app.bsky.graph.list', {
        name: 'A list',
        purpose: `app.bsky.graph.defs#${purpose}`,
      })
      for (const { did } of members)
        network.create(owner, 'app.bsky.graph.listitem', { list: list.uri, subject: did })
      return list
    },
    gate: (account, { uri }, kind, fields) =>
      write.put(account, `app.bsky.feed.${kind}`, uri.split('/').at(-1), { post: uri, ...fields }),
    /** Moves accounts to a PDS of their own. */
    async host(...accounts) {
      const pds = await servePds(network, accounts)
      onTestFinished(() => pds[Symbol.asyncDispose]())
      return pds
    },
    /** How many rows the tables have that a fetch could write to. */
    async rows() {
      const tables = ['actor', 'identity', 'fetch_request', 'record', 'edge', 'change_log']
      const [{ count }] = await rig.query(
        `select ${tables.map((table) => `(select count(*)::int from ${table})`).join(' + ')} as count`,
      )
      return count
    },
  }
}
