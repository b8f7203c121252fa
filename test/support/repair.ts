import { requestRepairs } from '@skyweir/fetch'
import { readRepoStatus } from '@skyweir/scope'
import { POST } from './community.ts'
import { until } from './until.ts'

/** Posts under keys of the test's choosing, and ways to see what the index and the hosts have made of them. */
export function repairing(rig) {
  const { network, sandbox } = rig
  const requests = []
  const watch = (server) => {
    const { intercept } = server
    server.intercept = (url) => {
      requests.push({
        method: url.pathname.split('.').at(-1),
        did: url.searchParams.get('did'),
        host: url.origin,
      })
      return intercept(url)
    }
  }
  watch(sandbox)
  const write = (rkey, text = rkey) => ({
    path: `${POST}/${rkey}`,
    record: text === null ? null : { $type: POST, text, createdAt: '2026-01-01T00:00:00.000Z' },
  })
  return {
    write,
    watch,
    /** No gap is left, and nothing is waiting. It looks for gaps itself, so as not to wait for a hydrator's next look. */
    async mended() {
      const ingest = rig.ingest()
      await until('no gap is left', async () => {
        await requestRepairs(ingest)
        return (await rig.fetched()) && (await rig.status()).gaps === 0
      })
      await rig.fetched()
    },
    /** An account with a post for each key. */
    author(...rkeys) {
      const account = network.createAccount()
      for (const rkey of rkeys) network.commit(account, write(rkey))
      return account
    },
    textsOf: async ({ did }) =>
      (await rig.query('select text from posts where uri like $1 order by text', [`at://${did}/%`])).map(
        ({ text }) => text,
      ),
    statusOf: async ({ did }) => (await readRepoStatus(rig.db, [did]))[0]?.status,
    /** How many requests of this method have been made, for an account or of a host. */
    asked: (method, { did, url } = {}) =>
      requests.filter(
        (one) => one.method === method && (!did || one.did === did) && (!url || one.host === url),
      ).length,
  }
}
