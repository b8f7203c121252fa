import { randomBytes } from 'node:crypto'
import { mkdirSync, writeFileSync } from 'node:fs'
import { TestNetwork } from '@atproto/dev-env'
import { inject, onTestFinished } from 'vitest'
import { picture } from '../support/picture.ts'
import { createDatabase } from '../support/postgres.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { callXrpc } from '../support/xrpc.ts'

// The reference, which runs in this process, gives three of its lookups 100 ms, and on a busy machine leaves them out.
const timeout = AbortSignal.timeout.bind(AbortSignal)
AbortSignal.timeout = (ms) => timeout(ms === 100 ? 60_000 : ms)

const SEARCH_V2 = 'on'

/** Bluesky's PLC directory, PDS and AppView. */
export async function referenceNetwork(pds = {}) {
  const servers = inject('servers')
  await using database = await createDatabase(servers.databaseUrl)
  process.env.REDIS_HOST = new URL(servers.redisUrl).host
  const network = await TestNetwork.create({
    dbPostgresUrl: database.url,
    dbPostgresSchema: randomBytes(4).toString('hex').replace(/\d/g, 'x'),
    bsky: { searchV2OverrideHeader: SEARCH_V2 },
    pds,
  })
  onTestFinished(() => network.close())
  return network
}

/** Those, and Skyweir following the same PDS under the same DID. */
export async function bothAppViews() {
  const network = await referenceNetwork()
  const { pds, plc, bsky } = network
  const rig = await createRig({
    RELAY_URL: pds.url,
    PLC_URL: plc.url,
    HANDLE_RESOLVER_URL: pds.url,
    SERVICE_DID: bsky.serverDid,
    PUBLIC_URL: bsky.ctx.cfg.publicUrl,
    API_RATE_LIMIT: 'off',
  })
  rig.reader()
  rig.worker()
  let skyweir = (await rig.api()).serviceUrl
  const keys = new Map()
  const jpeg = await picture('jpeg')
  // The seeds read images that the package does not ship.
  const assets = new URL('node_modules/@atproto/dev-env/assets/', import.meta.url)
  mkdirSync(assets, { recursive: true })
  writeFileSync(new URL('key-portrait-small.jpg', assets), jpeg)

  const both = {
    network,
    rig,
    origin: () => skyweir,
    /** The header that is sent, if any is. */
    acceptLabelers: '',
    /** Calls a method on each, as a viewer or as nobody. */
    async call(viewer, method, given = {}, { audience = bsky.serverDid, lxm = `app.bsky.${method}` } = {}) {
      const [reference, ours] = await Promise.all(
        [0, 1].map(async (side) => both.callOne(side, viewer, method, given, { audience, lxm })),
      )
      return { reference, ours }
    },
    async callOne(
      side,
      viewer,
      method,
      given = {},
      { audience = bsky.serverDid, lxm = `app.bsky.${method}` } = {},
    ) {
      if (viewer && !keys.has(viewer)) keys.set(viewer, await pds.ctx.actorStore.keypair(viewer))
      const signer = viewer && { did: viewer, sign: (bytes) => keys.get(viewer).sign(bytes) }
      const headers = {
        ...(both.acceptLabelers !== undefined && { 'atproto-accept-labelers': both.acceptLabelers }),
        'x-bsky-search-v2-override': method.endsWith('V2') ? SEARCH_V2 : '',
      }
      return callXrpc(side === 0 ? bsky.url : skyweir, `app.bsky.${method}`, given, {
        signer,
        claims: { aud: audience, lxm },
        headers,
      })
    },
    /** Both have indexed all that the PDS has announced. */
    async settled() {
      await network.processAll(30_000)
      const seq = await pds.ctx.sequencer.curr()
      await until(`seq ${seq} is committed`, async () => (await rig.status()).sources[0]?.committed >= seq)
      await until(
        'nothing is being recounted',
        async () => (await rig.query('select from recount')).length === 0,
      )
      await until('every handle is checked', async () => {
        return (
          (await rig.query('select from identity where due_at is not null and failures = 0')).length === 0
        )
      })
    },
    async trustVerifiers(dids) {
      await network.processAll()
      await bsky.db.db.updateTable('actor').set({ trustedVerifier: true }).where('did', 'in', dids).execute()
      skyweir = (await rig.api({ TRUSTED_VERIFIERS: dids.join() })).serviceUrl
    },
    seedClient() {
      const seeds = network.getSeedClient()
      seeds.uploadFile = async (by, alt, encoding) => {
        const { data } = await seeds.agent.com.atproto.repo.uploadBlob(jpeg, {
          headers: seeds.getHeaders(by),
          encoding,
        })
        return { image: data.blob, alt }
      }
      seeds.mute = (from, actor) => both.call(from, 'graph.muteActor', { actor })
      return seeds
    },
  }
  return both
}
