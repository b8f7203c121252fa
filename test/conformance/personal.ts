import { freePort } from '@skyweir/embedded'
import { onTestFinished } from 'vitest'
import { skyweir } from '../support/process.ts'
import { ADMIN_TOKEN, createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { callXrpc } from '../support/xrpc.ts'
import { referenceNetwork } from './appviews.ts'

/**
 * Bluesky's AppView, and a PDS whose own AppView is a Skyweir that has not been started yet. Skyweir is called only
 * through that PDS, as the official app calls it.
 */
export async function personalAppView() {
  const port = await freePort()
  const origin = `http://127.0.0.1:${port}`
  const network = await referenceNetwork({ bskyAppViewUrl: origin })
  const { pds, plc, bsky } = network
  const rig = await createRig()
  const sessions = new Map()

  const both = {
    network,
    rig,
    signIn: ({ did, agent }) => sessions.set(did, agent.session.accessJwt),

    /** One process with every role, which reads the firehose from now on. */
    async start(viewer) {
      const process = skyweir([], {
        ...rig.env,
        RELAY_URL: pds.url,
        START_CURSOR: `${await pds.ctx.sequencer.curr()}`,
        PLC_URL: plc.url,
        HANDLE_RESOLVER_URL: pds.url,
        SERVICE_DID: bsky.serverDid,
        PUBLIC_URL: bsky.ctx.cfg.publicUrl,
        PORT: `${port}`,
        MODE: 'filter',
        VIEWERS: viewer.handle,
        HINT_APPVIEW_URL: bsky.url,
        // So that a busy machine cuts no answer short.
        HYDRATE_WAIT_MS: '20000',
      })
      onTestFinished(() => process[Symbol.asyncDispose]())
      await process.url()
      await both.viewersReady()
    },

    viewersReady: () =>
      until('the viewer is set up', async () => {
        const response = await fetch(`${origin}/admin/viewers`, {
          headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
        })
        const [viewer] = (await response.json()).viewers
        return viewer?.state === 'ready' && viewer.followers === 'done'
      }),

    async settled() {
      await network.processAll(30_000)
      const seq = await pds.ctx.sequencer.curr()
      await until(`seq ${seq} is committed`, async () => (await rig.status()).sources[0]?.committed >= seq)
    },

    async call(viewer, method, given) {
      const [reference, ours] = await Promise.all(
        [0, 1].map((side) => both.callOne(side, viewer, method, given)),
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
      const nsid = method.startsWith('com.') ? method : `app.bsky.${method}`
      const headers = { 'atproto-accept-labelers': '' }
      if (side === 1) {
        const asApp = {
          authorization: `Bearer ${sessions.get(viewer)}`,
          'atproto-proxy': `${bsky.serverDid}#bsky_appview`,
        }
        return callXrpc(pds.url, nsid, given, { headers: { ...headers, ...asApp } })
      }
      const key = await pds.ctx.actorStore.keypair(viewer)
      const signer = { did: viewer, sign: (bytes) => key.sign(bytes) }
      return callXrpc(bsky.url, nsid, given, { signer, claims: { aud: audience, lxm }, headers })
    },
  }
  return both
}
