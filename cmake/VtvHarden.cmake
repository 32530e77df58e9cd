# vtv_harden(<target> [VERIFY <mode>] [ON_FAILURE <mode>] [STRICT] [DEBUG] [IGNORE <list>...]
#            [MIN_COVERAGE <percent>] [REPORT <file>] [OPTIONS <flag>...])
#
# Hardens an executable or a shared library each time it is linked. Call it in the directory that creates the target.
# The command is that of this package, unless VTV_REWRITE_COMMAND names another.
include_guard(GLOBAL)
cmake_policy(VERSION 3.17...3.25)

function(vtv_harden target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "STRICT;DEBUG" "VERIFY;ON_FAILURE;MIN_COVERAGE;REPORT" "IGNORE;OPTIONS")
  if(DEFINED arg_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "vtv_harden: unknown arguments: ${arg_UNPARSED_ARGUMENTS}")
  endif()
  if(DEFINED arg_KEYWORDS_MISSING_VALUES)
    message(FATAL_ERROR "vtv_harden: no value follows ${arg_KEYWORDS_MISSING_VALUES}")
  endif()
  if(NOT TARGET "${target}")
    message(FATAL_ERROR "vtv_harden: ${target} is not a target")
  endif()
  get_target_property(type "${target}" TYPE)
  if(NOT type MATCHES "^(EXECUTABLE|SHARED_LIBRARY|MODULE_LIBRARY)$")
    message(FATAL_ERROR "vtv_harden: ${target} is not linked; harden the program or shared library that uses it")
  endif()

  if(VTV_REWRITE_COMMAND)
    set(command ${VTV_REWRITE_COMMAND})
  else()
    find_program(VTV_NODE NAMES node nodejs DOC "Node.js, which runs vtv-rewrite")
    if(NOT VTV_NODE)
      message(FATAL_ERROR "vtv_harden: Node.js was not found; set VTV_NODE or VTV_REWRITE_COMMAND")
    endif()
    set(command "${VTV_NODE}" "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/../dist/cli/main.js")
  endif()

  # Each of these keywords is the name of a flag.
  foreach(keyword STRICT DEBUG VERIFY ON_FAILURE MIN_COVERAGE REPORT)
    string(TOLOWER "--${keyword}" flag)
    string(REPLACE "_" "-" flag "${flag}")
    if(keyword MATCHES "^(STRICT|DEBUG)$")
      if(arg_${keyword})
        list(APPEND command "${flag}")
      endif()
    elseif(DEFINED arg_${keyword})
      list(APPEND command "${flag}" "${arg_${keyword}}")
    endif()
  endforeach()

  foreach(list IN LISTS arg_IGNORE)
    get_filename_component(list "${list}" ABSOLUTE)
    list(APPEND command --ignore "${list}")
    # A hardened file cannot be hardened again, so a changed list needs a new link.
    set_property(TARGET "${target}" APPEND PROPERTY LINK_DEPENDS "${list}")
  endforeach()

  add_custom_command(
    TARGET "${target}" POST_BUILD
    COMMAND ${command} ${arg_OPTIONS} -- "$<TARGET_FILE:${target}>"
    WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}"
    COMMENT "Hardening ${target}"
    VERBATIM)
endfunction()
