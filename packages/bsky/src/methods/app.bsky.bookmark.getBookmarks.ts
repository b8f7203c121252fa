import type { AppBskyBookmarkGetBookmarks as Lexicon } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import { hydrate } from '../hydration/hydrate.ts'
import { fillPage } from '../pages/fill.ts'
import { bookmarksOf } from '../private/bookmarks.ts'
import { postOrPlaceholder } from '../views/post.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.bookmark.getBookmarks',
  async (params, { db, state, viewer }) => {
    const [bookmarks, cursor] = await fillPage(
      params,
      (page) => bookmarksOf(db, viewer, page),
      async (items) => {
        await hydrate(state, { posts: items.map(({ uri }) => uri) })
        return items.map(({ uri, cid, sortAt }) => ({
          subject: { uri, cid },
          createdAt: formatDatetime(sortAt),
          item: postOrPlaceholder(state, uri),
        }))
      },
    )
    return { bookmarks, cursor }
  },
)
