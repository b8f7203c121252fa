import type { AppBskyGraphGetListsWithMembership as Lexicon } from '@atproto/api'
import { hydrate } from '../hydration/hydrate.ts'
import { listPurposes } from '../pages/described.ts'
import { fillPage } from '../pages/fill.ts'
import { createdBy, membershipsOf } from '../skeleton/lists.ts'
import { listItemView, listView } from '../views/described.ts'
import { viewerMethod } from '../xrpc/method.ts'
import { requireDid } from '../xrpc/params.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getListsWithMembership',
  async (params, call) => {
    const { db, state, viewer } = call
    const did = await requireDid(call, params.actor)
    const [listsWithMembership, cursor] = await fillPage(
      params,
      (page) => createdBy(db, viewer.did, 'list', page, listPurposes(params.purposes)),
      async (uris) => {
        const [items] = await Promise.all([
          membershipsOf(db, did, uris),
          hydrate(state, { described: uris, profiles: [did] }),
        ])
        return uris.map((uri) => {
          const list = listView(state, uri)
          return list && { list, listItem: listItemView(state, uri, items.get(uri)) }
        })
      },
    )
    return { listsWithMembership, cursor }
  },
)
