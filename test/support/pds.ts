import { answer, serve } from '@skyweir/sandbox'

/** Another PDS for some of a network's accounts: their DID documents name it from now on. */
export async function servePds(network, accounts, limits?) {
  const pds = await serve(network)
  for (const account of accounts) account.pds = pds.url
  pds.intercept = (url) => {
    const { status, headers } = limits?.take() ?? { status: 200 }
    return {
      ...(status === 200 ? answer(network, url) : { status, body: { error: 'RateLimitExceeded' } }),
      headers,
    }
  }
  return pds
}

/** Does something on the network without the firehose hearing of it. */
export function unannounced(network, act) {
  const { length } = network.log.frames
  const result = act()
  network.log.frames.length = length
  return result
}
