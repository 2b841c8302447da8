" Opens a model with a mistake under the set-up in rel.vim, and fails unless the server marks it in the right place.
execute 'source' expand('<sfile>:h') .. '/rel.vim'
execute 'edit' tempname() .. '.rel'
call setline(1, ['param λ = 1 /h', 'report λ + unknown'])
let g:marks = 'vim.tbl_map(function(found) return { found.lnum, found.col } end, vim.diagnostic.get(0))'
if wait(20000, 'luaeval(g:marks) == [[1, 12]]') != 0
  echomsg 'the marks are' luaeval(g:marks)
  cquit
endif
quitall!
