import { didIn } from '../directories.ts'
import { eventually, insist } from './moments.ts'

const DOWN = { status: 503, body: { error: 'Unavailable' } }
const LIMITING = { status: 429, body: { error: 'RateLimitExceeded' }, headers: { 'retry-after': '1' } }
const NO_NEW_OPERATIONS = { status: 200, body: Buffer.alloc(0) }

const finds = async ({ query }, text, ...values) => (await query(text, values)).length > 0
const isParked = (stores, did, reason) =>
  finds(
    stores,
    'select from unapplied_event where did = $1 and reason = $2 and retry_at is not null',
    did,
    reason,
  )
const hasHandle = (stores, { did, handle }) =>
  finds(stores, 'select from actors where did = $1 and handle = $2', did, handle)

/** The first directory gives this answer to everything, until a newcomer has been indexed through the second. */
const firstRefusing =
  (refusal) =>
  ({ world, stores }) => {
    const newcomers = new Set()
    const answeredBySecond = []
    let refused = 0
    const first = (url) => {
      if (didIn(url)) refused++
      return refusal
    }
    const second = (url) => {
      if (newcomers.has(didIn(url))) answeredBySecond.push(didIn(url))
    }
    return world.directories.withFaults([first, second], () =>
      insist(
        'the first has refused a lookup, and a newcomer is indexed through the second',
        () => newcomers.add(world.newcomer().did),
        () => refused > 0 && finds(stores, 'select from posts where did = any($1)', answeredBySecond),
      ),
    )
  }

export const DIRECTORY_FAULTS = {
  async 'both PLC directories down'({ world, stores }) {
    await world.directories.withFaults([() => DOWN, () => DOWN], () => {
      const { did } = world.newcomer()
      return eventually("a newcomer's commit is parked", () => isParked(stores, did, 'no-key'))
    })
  },

  'the first PLC directory down': firstRefusing(DOWN),

  'the first PLC directory sending 429': firstRefusing(LIMITING),

  async 'the PLC directories behind the firehose'({ world, stores }) {
    const { network, directories, silent: account } = world
    const { did } = account
    await eventually('the old handle is verified', () => hasHandle(stores, account))
    const old = network.didDocument(account, account.pds)
    const behind = (url) => {
      if (url.pathname === '/export') return NO_NEW_OPERATIONS
      if (didIn(url) === did) return { status: 200, body: old }
    }
    const { uri } = await directories.withFaults([behind, behind], async () => {
      network.rotateKey(account)
      network.setHandle(account, 'renamed.sandbox.test')
      const post = network.create(account, 'app.bsky.feed.post', { text: 'signed with a new key' })
      await eventually('its commit is parked', () => isParked(stores, did, 'bad-signature'))
      return post
    })
    await eventually('its commit is applied', () => finds(stores, 'select from posts where uri = $1', uri))
    await eventually('the new handle is verified', () => hasHandle(stores, account))
  },
}
