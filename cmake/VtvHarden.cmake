# vtv_harden(<target> [VERIFY <mode>] [ON_FAILURE <mode>] [STRICT] [DEBUG] [IGNORE <list>...]
#            [RECORD] [PROFILE <path>...] [CLOSE_TABLES] [OMIT_NAMES] [MIN_COVERAGE <percent>] [MIN_CLASS <percent>]
#            [MAX_TABLE <percent>] [REPORT <file>] [OPTIONS <flag>...])
#
# Hardens an executable or a shared library each time it is linked. Call it in the directory that creates the target.
#
# vtv_harden_all([REPORT <folder>] [the other arguments above])
#
# Does the same for every target of the project that no other call names. -DVTV_HARDEN_ALL=ON calls it, with the list in
# VTV_HARDEN_ARGUMENTS.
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

# Parses the caller's arguments from position `first`: those that all functions take, and its own.
macro(_vtv_parse first switches values lists)
  cmake_parse_arguments(
    PARSE_ARGV ${first} arg "OMIT_NAMES;STRICT;DEBUG;${switches}"
    "VERIFY;ON_FAILURE;MIN_COVERAGE;MIN_CLASS;MAX_TABLE;REPORT;${values}" "IGNORE;PROFILE;OPTIONS;${lists}")
endmacro()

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
  set(switches STRICT DEBUG DEBUGINFOD RECORD CLOSE_TABLES OMIT_NAMES)
  foreach(keyword IN LISTS switches ITEMS VERIFY ON_FAILURE MIN_COVERAGE MIN_CLASS MAX_TABLE REPORT)
    string(TOLOWER "--${keyword}" flag)
    string(REPLACE "_" "-" flag "${flag}")
    if(keyword IN_LIST switches)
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

# Takes a target out of the hands of vtv_harden_all.
function(_vtv_claim caller target)
  if(NOT TARGET "${target}")
    message(FATAL_ERROR "${caller}: ${target} is not a target")
  endif()
  get_target_property(type "${target}" TYPE)
  if(NOT type MATCHES "^(EXECUTABLE|SHARED_LIBRARY|MODULE_LIBRARY)$")
    message(FATAL_ERROR "${caller}: ${target} is not linked; harden the program or shared library that uses it")
  endif()
  # A hardened file cannot be hardened again, so a changed list needs a new link.
  set_property(TARGET "${target}" APPEND PROPERTY LINK_DEPENDS ${ignore_lists})
  set_property(TARGET "${target}" PROPERTY VTV_CLAIMED TRUE)
endfunction()

function(_vtv_make_report_folder)
  if(DEFINED arg_REPORT)
    get_filename_component(reports "${arg_REPORT}" ABSOLUTE BASE_DIR "${CMAKE_CURRENT_BINARY_DIR}")
    file(MAKE_DIRECTORY "${reports}")
    set(arg_REPORT "${reports}" PARENT_SCOPE)
  endif()
endfunction()

function(vtv_harden target)
  _vtv_parse(1 "RECORD;CLOSE_TABLES" "" "")
  _vtv_command(vtv_harden)
  _vtv_claim(vtv_harden "${target}")
  add_custom_command(
    TARGET "${target}" POST_BUILD
    COMMAND ${command} -- "$<TARGET_FILE:${target}>"
    WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}"
    COMMENT "Hardening ${target}"
    VERBATIM)
endfunction()

# Only a target's own directory can give it a step after the link, but any can give it a launcher.
function(vtv_harden_all)
  if(CMAKE_VERSION VERSION_LESS 3.21)
    message(FATAL_ERROR "vtv_harden_all needs CMake 3.21")
  endif()
  _vtv_parse(0 "RECORD;CLOSE_TABLES" "" "")
  _vtv_make_report_folder()
  _vtv_command(vtv_harden_all)
  list(TRANSFORM command REPLACE "'" "'\\\\''")
  list(JOIN command "' '" words)
  set_property(DIRECTORY "${PROJECT_SOURCE_DIR}" PROPERTY VTV_WORDS "${words}")
  set_property(DIRECTORY "${PROJECT_SOURCE_DIR}" PROPERTY VTV_IGNORE_LISTS "${ignore_lists}")
  cmake_language(DEFER DIRECTORY "${PROJECT_SOURCE_DIR}" CALL _vtv_add_launchers)
endfunction()

# Runs at the end of the project's directory, when all its targets are known.
function(_vtv_add_launchers)
  get_directory_property(words VTV_WORDS)
  get_directory_property(ignore_lists VTV_IGNORE_LISTS)
  set(launcher "${CMAKE_CURRENT_BINARY_DIR}/vtv-link.sh")
  configure_file("${CMAKE_CURRENT_FUNCTION_LIST_DIR}/vtv-link.sh.in" "${launcher}" @ONLY)

  set(directories "${CMAKE_CURRENT_SOURCE_DIR}")
  while(directories)
    list(POP_FRONT directories directory)
    get_directory_property(below DIRECTORY "${directory}" SUBDIRECTORIES)
    list(APPEND directories ${below})
    get_directory_property(targets DIRECTORY "${directory}" BUILDSYSTEM_TARGETS)
    foreach(target IN LISTS targets)
      get_target_property(type "${target}" TYPE)
      get_target_property(claimed "${target}" VTV_CLAIMED)
      if(claimed OR NOT type MATCHES "^(EXECUTABLE|SHARED_LIBRARY|MODULE_LIBRARY)$")
        continue()
      endif()
      _vtv_claim(vtv_harden_all "${target}")
      set_property(TARGET "${target}" APPEND PROPERTY LINK_DEPENDS "${launcher}")
      foreach(language C CXX OBJC OBJCXX CUDA HIP Fortran)
        get_property(others TARGET "${target}" PROPERTY ${language}_LINKER_LAUNCHER)
        set_property(TARGET "${target}" PROPERTY ${language}_LINKER_LAUNCHER sh "${launcher}" ${others})
      endforeach()
    endforeach()
  endwhile()
endfunction()

function(vtv_trial name)
  _vtv_parse(1 DEBUGINFOD COMMAND TARGETS)
  _vtv_make_report_folder()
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
    _vtv_claim(vtv_trial "${target}")
    list(APPEND files "$<TARGET_FILE:${target}>")
    # Hardening a library makes it newer than its users, which the next build would link again, unhardened.
    set_property(TARGET "${target}" PROPERTY LINK_DEPENDS_NO_SHARED TRUE)
  endforeach()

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
  _vtv_parse(1 "RECORD;CLOSE_TABLES;DEBUGINFOD" "" "")
  _vtv_command(vtv_harden_tree)
  list(JOIN command "]==] [==[" words)
  # The prefix and DESTDIR are known only at install time, and may be relative to where that runs.
  string(CONFIGURE [=[
    get_filename_component(vtv_prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
    get_filename_component(vtv_folder [==[@folder@]==] ABSOLUTE BASE_DIR "${vtv_prefix}")
    get_filename_component(vtv_folder "$ENV{DESTDIR}${vtv_folder}" ABSOLUTE)
    if(CMAKE_INSTALL_COMPONENT AND NOT EXISTS "${vtv_folder}")
      message(STATUS "Not in this component: ${vtv_folder}")
    else()
      message(STATUS "Hardening: ${vtv_folder}")
      execute_process(
        COMMAND [==[@words@]==] --recursive -- "${vtv_folder}"
        WORKING_DIRECTORY [==[@CMAKE_CURRENT_BINARY_DIR@]==]
        RESULT_VARIABLE vtv_status)
      if(NOT vtv_status EQUAL 0)
        message(FATAL_ERROR "vtv_harden_tree: ${vtv_folder} could not be hardened")
      endif()
    endif()
  ]=] code @ONLY)
  if(CMAKE_VERSION VERSION_GREATER_EQUAL 3.21)
    install(CODE "${code}" ALL_COMPONENTS)
  else()
    # Steps out of the test for the default component that CMake writes around the code.
    install(CODE "endif()\n${code}\nif(FALSE)")
  endif()
endfunction()

if(VTV_HARDEN_ALL)
  vtv_harden_all(${VTV_HARDEN_ARGUMENTS})
endif()
