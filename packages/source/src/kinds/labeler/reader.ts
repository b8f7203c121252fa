import { lookup } from 'node:dns'
import type { Resolver } from '@skyweir/identity'
import { type Labeler, listLabelers } from '@skyweir/labels'
import { assertPublic, publicOnly } from '@skyweir/network'
import { isDid, readService, SUBSCRIBE_LABELS } from '@skyweir/protocol'
import { socketName, withCredentials } from '@skyweir/runtime'
import { type UpstreamContext, upstreamOptions } from '../../reading/open-upstreams.ts'
import { type Endpoint, SequencedUpstream } from '../../reading/sequenced-upstream.ts'
import type { Upstream } from '../../reading/upstream.ts'
import { labeler as kind } from './kind.ts'

export interface LabelerContext extends UpstreamContext {
  resolver: Resolver
}

/** For each labeler that is followed now, by the address that it was given as, a function that makes its upstream. */
export async function labelerUpstreams(context: LabelerContext): Promise<Map<string, () => Upstream>> {
  const open = (labeler: Labeler) =>
    new SequencedUpstream(
      upstreamOptions(context, { kind: kind.name, url: labeler.name, address: labeler.address }),
      // A labeler may drop a label from its history when it is replaced, so its seqs may have any gaps.
      { locate: () => locate(context, labeler), isSparse: true },
    )
  return new Map((await listLabelers(context.db)).map((labeler) => [labeler.address, () => open(labeler)]))
}

/** A DID is resolved for each connection, so a labeler that has moved is found again. */
async function locate({ resolver, settings }: LabelerContext, { name, address }: Labeler): Promise<Endpoint> {
  if (!isDid(name)) return { url: withCredentials(name, address) }
  const origin = readService(await resolver.resolveDid(name), '#atproto_labeler', 'AtprotoLabeler')
  if (!origin) throw new Error(`the document of ${name} names no #atproto_labeler service`)
  if (!settings.ALLOW_PRIVATE_HOSTS) assertPublic(new URL(origin))
  return {
    url: new URL(socketName(origin) + SUBSCRIBE_LABELS),
    lookup: settings.ALLOW_PRIVATE_HOSTS ? undefined : publicOnly(lookup),
  }
}
