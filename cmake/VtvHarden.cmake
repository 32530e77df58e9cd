# vtv_harden(<target> [VERIFY <mode>] [ON_FAILURE <mode>] [STRICT] [DEBUG] [IGNORE <list>...]
#            [RECORD] [PROFILE <path>...] [CLOSE_TABLES] [OMIT_NAMES] [MIN_COVERAGE <percent>] [REPORT <file>]
#            [OPTIONS <flag>...])
#
# Hardens an executable or a shared library each time it is linked. Call it in the directory that creates the target.
#
# vtv_harden_tree(<folder> [DEBUGINFOD] [REPORT <folder>] [the other arguments above])
#
# Hardens all that is in a folder below the install prefix, at install time. Call it after the rules that fill it.
#
# vtv_trial(<name> TARGETS <target>... [COMMAND <shell command>] [the arguments above, but RECORD and CLOSE_TABLES])
#
# Adds a target <name> that builds the targets and hardens them by a trial of the command, which by default is CTest.
#
# The command is that of this package, unless VTV_REWRITE_COMMAND names another.
include_guard(GLOBAL)
cmake_policy(VERSION 3.17...3.25)

# From the caller's parsed arguments, sets `command` and the absolute paths of its `ignore_lists`.
function(_vtv_command caller)
  if(DEFINED arg_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "${caller}: unknown arguments: ${arg_UNPARSED_ARGUMENTS}")
  endif()
  if(DEFINED arg_KEYWORDS_MISSING_VALUES)
    message(FATAL_ERROR "${caller}: no value follows ${arg_KEYWORDS_MISSING_VALUES}")
  endif()

  if(VTV_REWRITE_COMMAND)
    set(command ${VTV_REWRITE_COMMAND})
  else()
    find_program(VTV_NODE NAMES node nodejs DOC "Node.js, which runs vtv-rewrite")
    if(NOT VTV_NODE)
      message(FATAL_ERROR "${caller}: Node.js was not found; set VTV_NODE or VTV_REWRITE_COMMAND")
    endif()
    set(command "${VTV_NODE}" "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/../dist/cli/main.js")
  endif()

  # Each of these keywords is the name of a flag.
  foreach(keyword STRICT DEBUG DEBUGINFOD RECORD CLOSE_TABLES OMIT_NAMES VERIFY ON_FAILURE MIN_COVERAGE REPORT)
    string(TOLOWER "--${keyword}" flag)
    string(REPLACE "_" "-" flag "${flag}")
    if(keyword MATCHES "^(STRICT|DEBUG|DEBUGINFOD|RECORD|CLOSE_TABLES|OMIT_NAMES)$")
      if(arg_${keyword})
        list(APPEND command "${flag}")
      endif()
    elseif(DEFINED arg_${keyword})
      list(APPEND command "${flag}" "${arg_${keyword}}")
    endif()
  endforeach()

  set(ignore_lists)
  foreach(list IN LISTS arg_IGNORE)
    get_filename_component(list "${list}" ABSOLUTE)
    list(APPEND command --ignore "${list}")
    list(APPEND ignore_lists "${list}")
  endforeach()
  foreach(profile IN LISTS arg_PROFILE)
    get_filename_component(profile "${profile}" ABSOLUTE)
    list(APPEND command --profile "${profile}")
  endforeach()
  set(command ${command} ${arg_OPTIONS} PARENT_SCOPE)
  set(ignore_lists "${ignore_lists}" PARENT_SCOPE)
endfunction()

function(_vtv_require_linked caller target)
  if(NOT TARGET "${target}")
    message(FATAL_ERROR "${caller}: ${target} is not a target")
  endif()
  get_target_property(type "${target}" TYPE)
  if(NOT type MATCHES "^(EXECUTABLE|SHARED_LIBRARY|MODULE_LIBRARY)$")
    message(FATAL_ERROR "${caller}: ${target} is not linked; harden the program or shared library that uses it")
  endif()
endfunction()

function(vtv_harden target)
  cmake_parse_arguments(
    PARSE_ARGV 1 arg "RECORD;CLOSE_TABLES;OMIT_NAMES;STRICT;DEBUG" "VERIFY;ON_FAILURE;MIN_COVERAGE;REPORT" "IGNORE;PROFILE;OPTIONS")
  _vtv_command(vtv_harden)
  _vtv_require_linked(vtv_harden "${target}")

  # A hardened file cannot be hardened again, so a changed list needs a new link.
  set_property(TARGET "${target}" APPEND PROPERTY LINK_DEPENDS ${ignore_lists})
  add_custom_command(
    TARGET "${target}" POST_BUILD
    COMMAND ${command} -- "$<TARGET_FILE:${target}>"
    WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}"
    COMMENT "Hardening ${target}"
    VERBATIM)
endfunction()

function(vtv_trial name)
  cmake_parse_arguments(
    PARSE_ARGV 1 arg "OMIT_NAMES;STRICT;DEBUG;DEBUGINFOD" "COMMAND;VERIFY;ON_FAILURE;MIN_COVERAGE;REPORT"
    "TARGETS;IGNORE;PROFILE;OPTIONS")
  _vtv_command(vtv_trial)
  if(NOT arg_TARGETS)
    message(FATAL_ERROR "vtv_trial: name the programs and libraries after TARGETS")
  endif()
  if(NOT DEFINED arg_COMMAND)
    string(REPLACE "'" "'\\''" ctest "${CMAKE_CTEST_COMMAND}")
    set(arg_COMMAND "'${ctest}' --output-on-failure -C '$<CONFIG>'")
  endif()

  set(files)
  foreach(target IN LISTS arg_TARGETS)
    _vtv_require_linked(vtv_trial "${target}")
    list(APPEND files "$<TARGET_FILE:${target}>")
    set_property(TARGET "${target}" APPEND PROPERTY LINK_DEPENDS ${ignore_lists})
    # Hardening a library makes it newer than its users, which the next build would link again, unhardened.
    set_property(TARGET "${target}" PROPERTY LINK_DEPENDS_NO_SHARED TRUE)
  endforeach()
  if(DEFINED arg_REPORT)
    get_filename_component(reports "${arg_REPORT}" ABSOLUTE BASE_DIR "${CMAKE_CURRENT_BINARY_DIR}")
    file(MAKE_DIRECTORY "${reports}")
  endif()

  # The stamp spares a second trial when nothing was linked since, which would find nothing to try.
  set(stamp "${CMAKE_CURRENT_BINARY_DIR}/${name}.vtv-stamp")
  add_custom_command(
    OUTPUT "${stamp}"
    COMMAND ${command} "--trial=${arg_COMMAND}" -- ${files}
    COMMAND "${CMAKE_COMMAND}" -E touch "${stamp}"
    DEPENDS ${arg_TARGETS}
    WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}"
    COMMENT "Hardening by a trial"
    USES_TERMINAL VERBATIM)
  add_custom_target("${name}" DEPENDS "${stamp}")
endfunction()

function(vtv_harden_tree folder)
  cmake_parse_arguments(
    PARSE_ARGV 1 arg "RECORD;CLOSE_TABLES;OMIT_NAMES;STRICT;DEBUG;DEBUGINFOD" "VERIFY;ON_FAILURE;MIN_COVERAGE;REPORT"
    "IGNORE;PROFILE;OPTIONS")
  _vtv_command(vtv_harden_tree)
  list(JOIN command "]==] [==[" words)
  # The prefix and DESTDIR are known only at install time, and may be relative to where that runs.
  string(CONFIGURE [=[
    get_filename_component(vtv_prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
    get_filename_component(vtv_folder [==[@folder@]==] ABSOLUTE BASE_DIR "${vtv_prefix}")
    get_filename_component(vtv_folder "$ENV{DESTDIR}${vtv_folder}" ABSOLUTE)
    message(STATUS "Hardening: ${vtv_folder}")
    execute_process(
      COMMAND [==[@words@]==] --recursive -- "${vtv_folder}"
      WORKING_DIRECTORY [==[@CMAKE_CURRENT_BINARY_DIR@]==]
      RESULT_VARIABLE vtv_status)
    if(NOT vtv_status EQUAL 0)
      message(FATAL_ERROR "vtv_harden_tree: ${vtv_folder} could not be hardened")
    endif()
  ]=] code @ONLY)
  install(CODE "${code}")
endfunction()
