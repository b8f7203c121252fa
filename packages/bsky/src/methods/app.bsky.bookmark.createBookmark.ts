import type { AppBskyBookmarkCreateBookmark as Lexicon } from '@atproto/api'
import { addBookmark } from '../private/bookmarks.ts'
import { ownerMethod } from '../xrpc/method.ts'
import { requireSubject } from '../xrpc/params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.bookmark.createBookmark',
  async ({ uri, cid }, call) =>
    addBookmark(
      call.db,
      call.viewer,
      await requireSubject(call, 'uri', uri, 'post', 'UnsupportedCollection'),
      cid,
    ),
)
